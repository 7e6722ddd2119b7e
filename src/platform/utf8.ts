/** Writes strings as UTF-8 without allocating. U+0000, which would end a CTF string, and lone surrogates become U+FFFD. */

import { builtin } from "./builtins.ts";
import { deno } from "./runtime.ts";

interface NativeBuffer {
  utf8Write(text: string, offset: number, length: number): number;
}

const buffers = builtin<{ Buffer: { from(buffer: ArrayBufferLike, at: number, length: number): NativeBuffer } }>(
  "node:buffer",
);

/** From this many UTF-16 units on, the runtime's encoder repays the cost of calling it. */
const NATIVE_FROM = deno ? 160 : 32;

/** No UTF-16 unit takes more bytes than this. */
export const MAX_BYTES_PER_UNIT = 3;

/** Writes `text` at offset `at`, where the caller has made room, and gives the offset after it. */
export type TextWriter = (text: string, at: number) => number;

/** A function that writes text into `view`. */
export function textWriter(view: DataView): TextWriter {
  let native: TextWriter | undefined;
  const general: TextWriter = (text, at) =>
    text.length < NATIVE_FROM || text.includes("\0")
      ? writeUnits(view, text, at)
      : (native ??= nativeWriter(view))(text, at);
  // Short ASCII is written on trust, four units at a time, and written again if it proves to be something else.
  return (text, at) => {
    const length = text.length;
    if (length >= NATIVE_FROM) return general(text, at);
    let i = 0;
    for (const last = length - 4; i <= last; i = i + 4 | 0) {
      const a = text.charCodeAt(i), b = text.charCodeAt(i + 1 | 0);
      const c = text.charCodeAt(i + 2 | 0), d = text.charCodeAt(i + 3 | 0);
      const word = a | b << 8 | c << 16 | d << 24;
      // A byte that is zero borrows when one is taken from each.
      if (((a | b | c | d) >> 7 | (word - 0x01010101 | 0) & 0x80808080) !== 0) return general(text, at);
      view.setInt32(at + i | 0, word, true);
    }
    for (; i < length; i = i + 1 | 0) {
      const unit = text.charCodeAt(i);
      if ((unit | (unit - 1)) >> 7 !== 0) return general(text, at);
      view.setUint8(at + i | 0, unit);
    }
    return at + length | 0;
  };
}

/** Deno's `utf8Write` is a slower way to call `encodeInto`. Elsewhere it is as fast, and allocates nothing. */
function nativeWriter({ buffer, byteOffset, byteLength }: DataView): TextWriter {
  if (deno) {
    const [bytes, encoder] = [new Uint8Array(buffer, byteOffset, byteLength), new TextEncoder()];
    return (text, at) => at + encoder.encodeInto(text, bytes.subarray(at)).written;
  }
  const bytes = buffers().Buffer.from(buffer, byteOffset, byteLength);
  return (text, at) => at + bytes.utf8Write(text, at, Math.min(text.length * MAX_BYTES_PER_UNIT, byteLength - at));
}

function writeUnits(view: DataView, text: string, at: number): number {
  for (let i = 0, length = text.length; i < length; i++) {
    let point = text.charCodeAt(i);
    if (point === 0 || (point & 0xf800) === 0xd800) point = pointAt(text, i);
    if (point < 0x80) {
      view.setUint8(at++, point);
    } else if (point < 0x800) {
      view.setUint16(at, 0x80c0 | point >> 6 | (point & 63) << 8, true);
      at += 2;
    } else if (point < 0x10000) {
      view.setUint16(at, 0x80e0 | point >> 12 | (point >> 6 & 63) << 8, true);
      view.setUint8(at + 2, 0x80 | point & 63);
      at += 3;
    } else {
      const tail = (point >> 12 & 63) << 8 | (point >> 6 & 63) << 16 | (point & 63) << 24;
      view.setInt32(at, 0x808080f0 | point >> 18 | tail, true);
      at += 4;
      i++;
    }
  }
  return at;
}

function pointAt(text: string, index: number): number {
  const point = text.codePointAt(index)!;
  return point === 0 || (point & 0x1ff800) === 0xd800 ? 0xfffd : point;
}

function width(point: number): number {
  return point < 0x80 ? 1 : point < 0x800 ? 2 : point < 0x10000 ? 3 : 4;
}

/** The number of bytes that a `TextWriter` writes for `text`. */
export function utf8Length(text: string): number {
  let bytes = 0;
  for (let i = 0; i < text.length; i++) {
    const size = width(pointAt(text, i));
    bytes += size;
    if (size === 4) i++;
  }
  return bytes;
}

/** The longest start of `text` that fits in `limit` bytes without cutting a character. */
export function truncateUtf8(text: string, limit: number): string {
  if (text.length * MAX_BYTES_PER_UNIT <= limit) return text;
  for (let i = 0, bytes = 0; i < text.length; i++) {
    const size = width(pointAt(text, i));
    bytes += size;
    if (bytes > limit) return text.slice(0, i);
    if (size === 4) i++;
  }
  return text;
}
