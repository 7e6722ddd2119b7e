/** Sizes, durations and dates, as users write and read them. */

import { quote } from "./errors.ts";

/** Bytes, or text such as "512k", "8M" or "1G". */
export type Size = number | string;

/** Text with a unit, such as "500ms" or "10s". The units are us, ms, s, m and h. */
export type Duration = string | 0;

const SIZE_UNITS: Record<string, number> = { "": 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30 };
const TIME_UNITS: Record<string, number> = { h: 36e8, m: 6e7, s: 1e6, ms: 1e3, us: 1 };

/** The bytes in `size`. `what` names it in the error. */
export function parseSize(what: string, size: unknown): number {
  const match = typeof size === "string"
    ? /^(0x[\da-f]+|\d+(?:\.\d+)?) ?(?:([kmg])(?:i?b)?|b)?$/i.exec(size.trim())
    : null;
  const bytes = match ? Math.ceil(Number(match[1]) * SIZE_UNITS[match[2]?.toLowerCase() ?? ""]) : size;
  if (Number.isSafeInteger(bytes) && (bytes as number) >= 0) return bytes as number;
  throw new TypeError(`${what} must be a number of bytes or a size such as "8M", not ${quote(size)}`);
}

/** The microseconds in `duration`. */
export function parseDuration(what: string, duration: unknown): number {
  if (duration === 0 || duration === "0") return 0;
  const match = typeof duration === "string" ? /^(\d+(?:\.\d+)?) ?(us|µs|ms|s|m|h)$/.exec(duration.trim()) : null;
  const microseconds = match ? Math.ceil(Number(match[1]) * (TIME_UNITS[match[2]] ?? 1)) : NaN;
  if (Number.isSafeInteger(microseconds)) return microseconds;
  throw new TypeError(`${what} must be a duration with a unit, such as "500ms", not ${quote(duration)}`);
}

/** A whole number of at least `least`. */
export function parseCount(what: string, count: unknown, least: number): number {
  if (Number.isSafeInteger(count) && (count as number) >= least) return count as number;
  throw new TypeError(`${what} must be a whole number of at least ${least}, not ${quote(count)}`);
}

/** Microseconds in the largest unit that holds them exactly. */
export function formatDuration(microseconds: number): string {
  if (microseconds === 0) return "0";
  const [unit, size] = Object.entries(TIME_UNITS).find(([, size]) => microseconds % size === 0)!;
  return `${microseconds / size}${unit}`;
}

/** The least power of two that is at least `value`. */
export function ceilPowerOfTwo(value: number): number {
  let power = 1;
  while (power < value) power *= 2;
  return power;
}

/** A local date and time as `YYYYmmdd-HHMMSS`. */
export function dateStamp(milliseconds: number): string {
  const local = new Date(milliseconds - new Date(milliseconds).getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 19).replace(/[-:]/g, "").replace("T", "-");
}

/** A local date and time as `YYYYmmddTHHMMSS+HHMM`. */
export function zonedStamp(milliseconds: number): string {
  const east = -new Date(milliseconds).getTimezoneOffset();
  const zone = String(Math.floor(Math.abs(east) / 60) * 100 + Math.abs(east) % 60).padStart(4, "0");
  return `${dateStamp(milliseconds).replace("-", "T")}${east < 0 ? "-" : "+"}${zone}`;
}
