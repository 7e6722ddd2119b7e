/** Each engine's cheapest correct way to read and publish shared words, and waiting on them from an event loop. */

import { capturedGlobal } from "./builtins.ts";
import { isBun } from "./runtime.ts";

// Captured at load, so that fake timers installed later do not stop the tracer.
const startTimer = capturedGlobal<typeof setTimeout>("setTimeout");
const stopTimer = capturedGlobal<typeof clearTimeout>("clearTimeout");

const { waitAsync } = Atomics as unknown as {
  waitAsync(words: Int32Array, index: number, value: number, timeout?: number): { value: unknown };
};

/** A word of this thread's own that `loadCode` writes to. */
const spare = new Int32Array(new ArrayBuffer(4));

/**
 * Code that loads a flag which another thread may change. An atomic load costs a locked instruction in both engines, so
 * it is a plain one. V8 leaves that in place. JavaScriptCore lifts it out of a warm loop unless the loop also writes to
 * some typed array, which it cannot tell from this one; so there the code does. `constant` names a value in the code.
 */
export function loadCode(constant: (value: unknown) => string, words: Int32Array, index: number): string {
  const plain = `${constant(words)}[${index}]`;
  return isBun ? `(${constant(spare)}[0] ^= 1, ${plain})` : plain;
}

/** What `loadCode` does, as a function. */
export const load: (words: Int32Array, index: number) => number = isBun
  ? (words, index) => (spare[0] ^= 1, words[index])
  : (words, index) => words[index];

/** A module that imports shared memory as `a.m` and exports `s(address, value)`, one `i32.atomic.store`. */
// deno-fmt-ignore
const STORE_MODULE = new Uint8Array([
  0, 0x61, 0x73, 0x6d, 1, 0, 0, 0,
  1, 6, 1, 0x60, 2, 0x7f, 0x7f, 0, // types: (i32, i32) -> ()
  2, 11, 1, 1, 0x61, 1, 0x6d, 2, 3, 1, 0x80, 0x80, 4, // imports: shared memory of 1 to 65536 pages
  3, 2, 1, 0, // functions
  7, 5, 1, 1, 0x73, 0, 0, // exports
  10, 12, 1, 10, 0, 0x20, 0, 0x20, 1, 0xfe, 0x17, 2, 0, 0x0b, // code
]);

const stores = new WeakMap<WebAssembly.Memory, (address: number, value: number) => void>();

/** A function that stores to `words[index]` atomically. V8's `Atomics.store` costs three times WebAssembly's. */
export function publisher(memory: WebAssembly.Memory, words: Int32Array, index: number): (value: number) => void {
  if (isBun) return (value) => void Atomics.store(words, index, value);
  if (!stores.has(memory)) {
    const instance = new WebAssembly.Instance(new WebAssembly.Module(STORE_MODULE), { a: { m: memory } });
    stores.set(memory, instance.exports.s as (address: number, value: number) => void);
  }
  const store = stores.get(memory)!;
  const address = words.byteOffset + index * 4;
  return (value) => void store(address, value);
}

/** Resolves once `words[index]` is notified, or at once if it is not `value`. Does not keep the thread alive. */
export async function notified(words: Int32Array, index: number, value: number): Promise<void> {
  await waitAsync(words, index, value).value;
}

/** As `notified`, but for no longer than `timeout` milliseconds, during which the thread is kept alive. */
export function notifiedWithin(words: Int32Array, index: number, value: number, timeout: number): Promise<void> {
  return new Promise((resolve) => {
    // The timer also resolves: after a stall Deno runs it first, and would then end the thread with the wait pending.
    const keepAlive = startTimer()(resolve, timeout + 1000);
    Promise.resolve(waitAsync(words, index, value, timeout).value).then(() => resolve(stopTimer()(keepAlive)));
  });
}

/** Resolves after `milliseconds`, keeping the thread alive. */
export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => startTimer()(resolve, milliseconds));
}

/** Resolves after `milliseconds`, if the thread lives that long. It uses no timer: Deno's first one costs 20 ms. */
export async function sleepInBackground(milliseconds: number): Promise<void> {
  await waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds).value;
}

/** Calls `task` after `milliseconds`, if the thread is still alive for other reasons. Gives a way to cancel. */
export function inBackground(task: () => void, milliseconds: number): () => void {
  const timer = startTimer()(task, milliseconds) as unknown as number | { unref(): void };
  if (typeof timer === "object") timer.unref();
  else (globalThis as unknown as { Deno: { unrefTimer(id: number): void } }).Deno.unrefTimer(timer);
  return () => stopTimer()(timer as never);
}
