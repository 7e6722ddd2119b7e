/** Writes to the standard streams. Text from programs and traces is escaped, so that it cannot drive a terminal. */

import { OutputClosed, writeText } from "../../analysis/output.ts";
import { unicodeEscape, UNSAFE } from "../../model/escape.ts";

/** `text` as one line, with JSON's escapes for what is unsafe other than a tab. */
export function harmless(text: string): string {
  return text.replace(UNSAFE, (unit) => unit === "\t" ? unit : unicodeEscape(unit));
}

/** Writes all of `text` before returning. Gives false if nobody is reading any more. */
export function write(descriptor: 1 | 2, text: string): boolean {
  try {
    writeText(descriptor, text);
    return true;
  } catch (error) {
    if (error instanceof OutputClosed) return false;
    throw error;
  }
}

/** The lines of `text`, whether or not the last one ends. */
export function linesOf(text: string): string[] {
  return text === "" ? [] : text.replace(/\n$/, "").split("\n");
}

/** Writes each of `lines` as exactly one harmless line. */
export function writeLines(descriptor: 1 | 2, lines: readonly string[]): boolean {
  return write(descriptor, lines.map((line) => `${harmless(line)}\n`).join(""));
}
