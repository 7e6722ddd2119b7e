/** Writes text to files and pipes, at the pace of their readers. */

import { codeOf } from "../model/errors.ts";
import { builtin, fs } from "../platform/builtins.ts";

const buffer = builtin<{ Buffer: { from(text: string): Uint8Array } }>("node:buffer");

/** Takes text a chunk at a time. The next chunk waits for a promise that it returns. */
export type Write = (text: string) => unknown;

/** The reader of a pipe has gone, as `head` does. That ends the work and is no failure. */
export class OutputClosed extends Error {}

/** Returns when all of `text` is written. */
export function writeText(descriptor: number, text: string | Uint8Array): void {
  const bytes = typeof text === "string" ? buffer().Buffer.from(text) : text;
  for (let done = 0; done < bytes.length;) {
    try {
      done += fs().writeSync(descriptor, bytes, done, bytes.length - done);
    } catch (error) {
      const code = codeOf(error);
      if (code === "EPIPE" || code === "ECONNRESET") throw new OutputClosed();
      if (code !== "EAGAIN") throw error;
      // Whoever shares the pipe has made it non-blocking, and it is full.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

/** Writes to standard output. */
export function writeToStdout(text: string | Uint8Array): void {
  writeText(1, text);
}
