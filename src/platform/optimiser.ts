/** Steers V8's optimiser, so that recording allocates nothing. `deno task bench allocation` shows whether it works. */

import { isBun } from "./runtime.ts";

/**
 * A statement that does nothing, and keeps V8 from inlining the function that ends with it, by taking that past V8's
 * limit of 460 bytes of bytecode. V8 counts all that a function has inlined against inlining it in turn, so a small
 * function that swallows a large one is no longer inlined itself. `never` is an expression that is always false.
 */
export function neverInlineCode(never: string): string {
  return isBun ? "" : `if (${never}) { ${"Object(0);".repeat(40)} }`;
}

/**
 * Tells V8 that objects with these properties may hold any value in them. A declaration such as `{ ms: t.f64 }` has the
 * same shape as the arguments that follow it, and leaves V8 believing that `ms` always holds an object. V8 would then
 * box each number to keep that true, even in an argument that it never makes.
 */
export function widenShape(names: readonly string[]): void {
  if (!isBun) JSON.parse(`{${names.map((name) => `${JSON.stringify(name)}:0`).join()}}`);
}
