/** What the tracer says on stderr: faults, once each, and with RINGTAIL_DEBUG what it is doing. */

import { fs } from "./builtins.ts";
import { env, pid } from "./runtime.ts";

const reported = new Set<string>();
let debugging: boolean | undefined;

/** Writes to stderr at once. A worker's console may wait for the main thread, which may never yield. */
export function writeError(text: string): void {
  const bytes = new TextEncoder().encode(text);
  for (let at = 0, tries = 0; at < bytes.length && tries < 1000;) {
    try {
      at += fs().writeSync(2, bytes, at);
    } catch (error) {
      if ((error as { code?: string }).code !== "EAGAIN") return;
      tries++;
      pause(1);
    }
  }
}

/** Blocks this thread. */
export function pause(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

/** Reports a fault, unless one of the same `kind` has been reported by this thread. */
export function reportOnce(kind: string, message: string): void {
  if (reported.has(kind) || reported.size >= 1000) return debug(message);
  reported.add(kind);
  writeError(`ringtail: ${message}\n`);
}

/** Explains a step when RINGTAIL_DEBUG is set. */
export function debug(message: string): void {
  debugging ??= (env("RINGTAIL_DEBUG") ?? "0") !== "0";
  if (debugging) writeError(`ringtail[${pid}]: ${message}\n`);
}
