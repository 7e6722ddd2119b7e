/** Each engine's cheapest correct way to read and publish shared words. */

import { isBun } from "./runtime.ts";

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
