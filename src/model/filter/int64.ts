/**
 * Exact signed 64-bit operations for compiled filters. Each works in doubles while they are exact, and gives a number
 * whenever its result is a safe integer.
 */

/** A whole number from -2^63 to 2^63 - 1. As a number it may lie beyond 2^53, and is then still the exact value. */
export type Int64 = number | bigint;

const TWO_32 = 2 ** 32;
const TWO_63 = 2 ** 63;
const TWO_64 = 2 ** 64;
const POWERS_OF_TWO = Float64Array.from({ length: 65 }, (_, exponent) => Number(1n << BigInt(exponent)));

/** The low 64 bits of `value`, as a signed integer. */
export function wrap(value: bigint): Int64 {
  const wrapped = BigInt.asIntN(64, value);
  const number = Number(wrapped);
  return Number.isSafeInteger(number) ? number : wrapped;
}

/** C's cast of a double. What does not fit becomes -2^63, as on x86. */
export function truncate(value: number): number {
  return Math.abs(value) < TWO_63 ? Math.trunc(value) : -TWO_63;
}

/** `-a`. */
export function negate(a: Int64): Int64 {
  return typeof a === "number" && a !== -TWO_63 ? 0 - a : wrap(-BigInt(a));
}

/** `~a`. */
export function not(a: Int64): Int64 {
  return typeof a === "number" && Number.isSafeInteger(a) ? -1 - a : wrap(~BigInt(a));
}

/** `a & b`. */
export function and(a: Int64, b: Int64): Int64 {
  if (typeof a === "number" && typeof b === "number") {
    const result = (high(a) & high(b)) * TWO_32 + ((a & b) >>> 0);
    if (Number.isSafeInteger(result)) return result;
  }
  return wrap(BigInt(a) & BigInt(b));
}

/** `a | b`. */
export function or(a: Int64, b: Int64): Int64 {
  if (typeof a === "number" && typeof b === "number") {
    const result = (high(a) | high(b)) * TWO_32 + ((a | b) >>> 0);
    if (Number.isSafeInteger(result)) return result;
  }
  return wrap(BigInt(a) | BigInt(b));
}

/** `a ^ b`. */
export function xor(a: Int64, b: Int64): Int64 {
  if (typeof a === "number" && typeof b === "number") {
    const result = (high(a) ^ high(b)) * TWO_32 + ((a ^ b) >>> 0);
    if (Number.isSafeInteger(result)) return result;
  }
  return wrap(BigInt(a) ^ BigInt(b));
}

/** `a << count`, for a count from 0 to 63. */
export function shiftLeft(a: Int64, count: number): Int64 {
  if (typeof a !== "number") return wrap(a << BigInt(count));
  // Neither scaling by a power of two nor dropping high bits adds a significant bit, so both are exact.
  const scaled = a * POWERS_OF_TWO[count];
  const low = scaled - Math.trunc(scaled / TWO_64) * TWO_64;
  return low >= TWO_63 ? low - TWO_64 : low < -TWO_63 ? low + TWO_64 : low;
}

/** `a >> count`, shifting zeros in, for a count from 0 to 63. */
export function shiftRight(a: Int64, count: number): Int64 {
  if (typeof a === "number") {
    const quotient = Math.floor(a / POWERS_OF_TWO[count]);
    if (a >= 0 || count === 0) return quotient;
    if (64 - count <= 53) return quotient + POWERS_OF_TWO[64 - count];
  }
  return wrap(BigInt.asUintN(64, BigInt(a)) >> BigInt(count));
}

function high(value: number): number {
  return Math.floor(value / TWO_32);
}
