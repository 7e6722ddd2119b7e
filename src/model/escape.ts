/** Keeps text from programs and traces from ending a line or driving a terminal. */

/** Controls, line and paragraph separators, and what reorders text. */
export const UNSAFE: RegExp = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** JSON's escape for a character. */
export function unicodeEscape(unit: string): string {
  return `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/** The shortest numeric escape for a character. */
export function hexEscape(unit: string): string {
  return unit > "\xff" ? unicodeEscape(unit) : `\\x${unicodeEscape(unit).slice(4)}`;
}
