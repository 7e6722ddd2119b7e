/** A TCP connection that carries big-endian requests, and replies in the same order. No wait on it is endless. */

import type { Socket } from "node:net";
import { net } from "./builtins.ts";
import { requireNet } from "./network.ts";

/** A number of 32 bits, a bigint of 64, a boolean of 8, or bytes. */
export type Part = number | bigint | boolean | Uint8Array;

/** Gives the next `size` bytes of a reply. */
export type Read = (size: number) => Promise<DataView>;

/** The bytes of some parts, with no padding. */
export function pack(...parts: Part[]): Uint8Array {
  const sizeOf = (part: Part): number =>
    typeof part === "object" ? part.length : typeof part === "bigint" ? 8 : typeof part === "number" ? 4 : 1;
  const bytes = new Uint8Array(parts.reduce<number>((size, part) => size + sizeOf(part), 0));
  const view = new DataView(bytes.buffer);
  let at = 0;
  for (const part of parts) {
    if (typeof part === "object") bytes.set(part, at);
    else if (typeof part === "bigint") view.setBigUint64(at, part);
    else if (typeof part === "number") view.setUint32(at, part);
    else view.setUint8(at, Number(part));
    at += sizeOf(part);
  }
  return bytes;
}

/** The bytes that a view spans. */
export function bytesOf(view: DataView): Uint8Array {
  return new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
}

/** The text in a field of `size` bytes, up to its first zero. */
export function textAt(view: DataView, at: number, size: number): string {
  return new TextDecoder().decode(bytesOf(view).subarray(at, at + size)).split("\0")[0];
}

/** One connection. After its first failure, everything fails with that. */
export class Wire {
  /** How many milliseconds a reply may be silent for. */
  patience: number;
  onFailure: ((error: Error) => void) | undefined;
  readonly #socket: Socket;
  readonly #name: string;
  #received: Uint8Array[] = [];
  #size = 0;
  #asked = 0;
  #turn: Promise<unknown> = Promise.resolve();
  #wake: (() => void) | undefined;
  #failure: Error | undefined;

  private constructor(host: string, port: number, patience: number) {
    this.patience = patience;
    this.#name = `${host}:${port}`;
    this.#socket = net().connect({ host: host.replace(/^\[|\]$/g, ""), port })
      .on("connect", () => this.#wake?.())
      .on("error", (error: Error & { code?: string }) => this.fail(`failed: ${error.code ?? error.message}`))
      .on("close", () => this.fail("was closed"))
      .on("data", (bytes: Uint8Array) => {
        if (this.#asked === 0) return void this.fail("sent what was not asked for");
        this.#received.push(bytes);
        this.#size += bytes.length;
        this.#wake?.();
      });
  }

  /** Connects. An IPv6 `host` is in brackets. */
  static async open(host: string, port: number, patience: number): Promise<Wire> {
    requireNet("a relay", host, port);
    const wire = new Wire(host, port, patience);
    await wire.#wait();
    wire.#socket.setNoDelay(true);
    return wire;
  }

  /** Sends bytes, which must not change until the other end has them. The caller bounds how much is under way. */
  send(bytes: Uint8Array): void {
    if (this.#failure) throw this.#failure;
    this.#socket.write(bytes);
  }

  /** Sends a request at once, and reads its reply when those before it have been read. */
  async ask<T>(request: Uint8Array, reply: (read: Read) => Promise<T>): Promise<T> {
    this.send(request);
    this.#asked++;
    const result = this.#turn.then(() => reply((size) => this.#read(size))).finally(() => {
      if (--this.#asked === 0 && this.#size > 0) this.fail("sent what was not asked for");
    });
    this.#turn = result.catch(() => {});
    return await result;
  }

  /** Ends the connection, and gives the error that says why. `what` completes "the connection to HOST:PORT". */
  fail(what: string): Error {
    if (this.#failure) return this.#failure;
    this.#failure = new Error(`the connection to ${this.#name} ${what}`);
    this.#socket.destroy();
    this.#wake?.();
    this.onFailure?.(this.#failure);
    return this.#failure;
  }

  /** Ends the connection, which is no failure. */
  close(): void {
    this.onFailure = undefined;
    this.fail("was closed");
  }

  async #read(size: number): Promise<DataView> {
    while (this.#size < size) await this.#wait();
    const all = this.#received.length === 1 ? this.#received[0] : pack(...this.#received);
    this.#received = all.length > size ? [all.subarray(size)] : [];
    this.#size -= size;
    return new DataView(all.buffer, all.byteOffset, size);
  }

  async #wait(): Promise<void> {
    if (!this.#failure) {
      const seconds = this.patience / 1000;
      const timer = setTimeout(() => this.fail(`gave no answer in ${seconds} s`), this.patience);
      await new Promise<void>((resolve) => this.#wake = resolve);
      clearTimeout(timer);
    }
    if (this.#failure) throw this.#failure;
  }
}
