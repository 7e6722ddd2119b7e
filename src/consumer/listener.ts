/** Keeps a process findable by commands: its socket, and its file in the store. */

import type { Server } from "node:net";
import type { Envelope } from "../control/protocol.ts";
import { processDirectory, type ProcessInfo, readRegistration, register, unregister } from "../control/registration.ts";
import { listen, MAX_SOCKET_PATH } from "../control/socket.ts";
import type { Store } from "../control/store.ts";
import { messageOf } from "../model/errors.ts";
import { modesOf } from "../model/state.ts";
import { fs } from "../platform/builtins.ts";
import { makeDirectory, removeFile } from "../platform/files.ts";
import { debug } from "../platform/report.ts";
import { allowed, allowedPath } from "../platform/runtime.ts";

/** Where sockets go when the store's own path is too long for one. */
const SHORT_DIRECTORY = "/tmp";

/** One process's presence in a store. */
export class Listener {
  readonly #store: Store;
  readonly #info: ProcessInfo;
  readonly #handle: (request: unknown) => Promise<Envelope>;
  #server: Server | undefined;
  #socket: string | undefined;
  #state: "closed" | "opening" | "open" | "left" = "closed";

  constructor(store: Store, info: ProcessInfo, handle: (request: unknown) => Promise<Envelope>) {
    this.#store = store;
    this.#info = info;
    this.#handle = handle;
  }

  /** Listens and registers, unless that is done. Does so again if the files have been removed. */
  async maintain(): Promise<void> {
    if (this.#state === "opening" || this.#state === "left") return;
    const found = readRegistration(this.#store, this.#info.instance);
    if (
      this.#state === "open" && found && found.socket === this.#socket &&
      (!this.#socket || fs().existsSync(this.#socket))
    ) return;
    this.#state = "opening";
    this.#server?.close();
    try {
      this.#socket = allowed({ name: "net" }) ? await this.#listen(found?.socket) : undefined;
    } catch (error) {
      debug(`cannot listen for commands: ${messageOf(error)}`);
      this.#socket = undefined;
    }
    if ((this.#state as string) === "left") return this.leave();
    this.#state = "open";
    register(this.#store, { ...this.#info, consumer: this.#socket ? "listening" : "deaf", socket: this.#socket });
    debug(`listening on ${this.#socket ?? "no socket"}`);
  }

  /** Removes the files for good. */
  leave(): void {
    this.#state = "left";
    unregister(this.#store, { instance: this.#info.instance, socket: this.#socket });
  }

  async #listen(earlier: string | undefined): Promise<string> {
    const state = this.#store.state.read();
    const modes = modesOf(state);
    const name = `${this.#info.instance}.sock`;
    let directory = processDirectory(this.#store);
    makeDirectory(directory, modes.directory);
    if (new TextEncoder().encode(`${directory}/${name}`).length > MAX_SOCKET_PATH) {
      if (!allowedPath(SHORT_DIRECTORY)) {
        throw new Error(`the store's path is too long, and ${SHORT_DIRECTORY} is not allowed`);
      }
      const reusable = earlier !== undefined && fs().existsSync(earlier);
      directory = reusable
        ? earlier.slice(0, earlier.lastIndexOf("/"))
        : fs().mkdtempSync(`${SHORT_DIRECTORY}/ringtail-`);
      if (state.group !== undefined) fs().chownSync(directory, fs().statSync(directory).uid, state.group);
      fs().chmodSync(directory, modes.directory);
    }
    const path = this.#socket = `${directory}/${name}`;
    removeFile(path);
    this.#server = await listen(path, this.#handle);
    fs().chmodSync(path, modes.file);
    return path;
  }
}
