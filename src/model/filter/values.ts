/** What compiled filters call for strings, and for values whose type is known only at run time. */
import { type Int64, negate, truncate, wrap } from "./int64.ts";

/**
 * Negative, zero or positive as `a` sorts before, with or after `b` by code point, looking no further than `limit`
 * UTF-16 units.
 */
export function orderStrings(a: string, b: string, limit: number): number {
  const end = Math.min(a.length, b.length, limit);
  for (let i = 0; i < end; i++) {
    if (a.charCodeAt(i) !== b.charCodeAt(i)) return a.codePointAt(i)! - b.codePointAt(i)!;
  }
  return end === limit ? 0 : a.length - b.length;
}

/** `value` if it is a string. */
export function asString(value: unknown): string | undefined {
  return typeof value === "string" ? value : undefined;
}

/** `value` if it is a number, or its low 64 bits if it is a bigint. */
export function asNumeric(value: unknown): number | bigint | undefined {
  return typeof value === "number" ? value : typeof value === "bigint" ? wrap(value) : undefined;
}

/** `value` if it is a whole number of 64 bits. */
export function asInteger(value: unknown): Int64 | undefined {
  return typeof value === "number" && truncate(value) !== value ? undefined : asNumeric(value);
}

/** `value` cast to an integer, if it is numeric. */
export function asTruncated(value: unknown): Int64 | undefined {
  return typeof value === "number" ? truncate(value) : asNumeric(value);
}

/** `-value`, if it is numeric. */
export function asNegated(value: unknown): number | bigint | undefined {
  return typeof value === "number" ? -value : typeof value === "bigint" ? negate(value) : undefined;
}

/** The order of two strings or two numbers, as a number to compare with zero. */
export function orderDynamic(a: unknown, b: unknown): number | undefined {
  if (typeof a === "string" && typeof b === "string") return orderStrings(a, b, Infinity);
  const left = asNumeric(a);
  const right = asNumeric(b);
  if (left === undefined || right === undefined) return undefined;
  return left < right ? -1 : left > right ? 1 : left <= right ? 0 : NaN;
}
