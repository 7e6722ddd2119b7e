/** Writes strings as UTF-8 without allocating. U+0000, which would end a CTF string, and lone surrogates become U+FFFD. */

import { builtin } from "./builtins.ts";
import { isBun } from "./runtime.ts";

interface NativeBuffer {
  utf8Write(text: string, offset: number, length: number): number;
}

const buffers = builtin<{ Buffer: { from(buffer: ArrayBufferLike, at: number, length: number): NativeBuffer } }>(
  "node:buffer",
);

/** From this many UTF-16 units on, the runtime's encoder repays the cost of calling it. */
const NATIVE_FROM = isBun ? 24 : 96;

/** No UTF-16 unit takes more bytes than this. */
export const MAX_BYTES_PER_UNIT = 3;

/** Writes `text` at offset `at`, where the caller has made room, and gives the offset after it. */
export type TextWriter = (text: string, at: number) => number;

/** A function that writes text into `view`. */
export function textWriter(view: DataView): TextWriter {
  let buffer: NativeBuffer | undefined;
  return (text, at) => {
    const length = text.length;
    if (length >= NATIVE_FROM && !text.includes("\0")) {
      buffer ??= buffers().Buffer.from(view.buffer, view.byteOffset, view.byteLength);
      return at + buffer.utf8Write(text, at, Math.min(length * MAX_BYTES_PER_UNIT, view.byteLength - at));
    }
    let i = 0;
    for (; i + 4 <= length; i += 4) {
      const a = text.charCodeAt(i), b = text.charCodeAt(i + 1), c = text.charCodeAt(i + 2), d = text.charCodeAt(i + 3);
      // Zero for units from 1 to 127 alone: a NUL less one is negative.
      if ((a | b | c | d | (a - 1) | (b - 1) | (c - 1) | (d - 1)) >> 7 !== 0) break;
      view.setInt32(at + i, a | b << 8 | c << 16 | d << 24, true);
    }
    for (; i < length; i++) {
      const unit = text.charCodeAt(i);
      if ((unit | (unit - 1)) >> 7 !== 0) return writeRest(view, text, i, at + i);
      view.setUint8(at + i, unit);
    }
    return at + length;
  };
}

function writeRest(view: DataView, text: string, from: number, at: number): number {
  for (let i = from; i < text.length; i++) {
    const point = pointAt(text, i);
    if (point < 0x80) {
      view.setUint8(at++, point);
    } else if (point < 0x800) {
      view.setUint16(at, 0xc080 | (point >> 6) << 8 | point & 63);
      at += 2;
    } else if (point < 0x10000) {
      view.setUint8(at, 0xe0 | point >> 12);
      view.setUint16(at + 1, 0x8080 | (point >> 6 & 63) << 8 | point & 63);
      at += 3;
    } else {
      view.setInt32(
        at,
        0xf0808080 | (point >> 18) << 24 | (point >> 12 & 63) << 16 | (point >> 6 & 63) << 8 | point & 63,
      );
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
