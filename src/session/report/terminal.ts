/** Writes to the standard streams. Text from programs and traces is escaped, so that it cannot drive a terminal. */

import { codeOf } from "../../model/errors.ts";
import { fs } from "../../platform/builtins.ts";
import { pause } from "../../platform/report.ts";

/** Control characters, and those that reverse the direction of text. */
const UNSAFE = /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

/** `text` as one line, with JSON's escapes for what is unsafe, except for the characters in `keep`. */
export function harmless(text: string, keep = ""): string {
  return text.replace(
    UNSAFE,
    (found) => keep.includes(found) ? found : `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** Writes all of `text` before returning. Gives false if nobody is reading any more. */
export function write(descriptor: 1 | 2, text: string): boolean {
  const bytes = new TextEncoder().encode(text);
  for (let at = 0; at < bytes.length;) {
    try {
      at += fs().writeSync(descriptor, bytes, at);
    } catch (error) {
      if (codeOf(error) === "EPIPE") return false;
      if (codeOf(error) !== "EAGAIN") throw error;
      pause(1);
    }
  }
  return true;
}

/** Writes each of `lines` as exactly one harmless line. */
export function writeLines(descriptor: 1 | 2, lines: readonly string[]): boolean {
  return write(descriptor, lines.map((line) => `${harmless(line, "\t")}\n`).join(""));
}
