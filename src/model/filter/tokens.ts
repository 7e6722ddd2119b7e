/** Splits a filter into tokens, and makes the errors that point into it. */
import { quote } from "../errors.ts";
import type { Filter, StringLiteral } from "./tree.ts";

/** One word of a filter. */
export interface Token {
  readonly kind: "literal" | "name" | "symbol" | "end";
  readonly text: string;
  /** Its offset in the filter. */
  readonly at: number;
  readonly literal?: Filter;
}

const BLANK = /\s+|\/\*[^]*?\*\/|\/\/.*/y;
/** As in C, everything that could belong to a number, so that `12ab` is one bad number. */
const NUMBER = /0[xX](?:[pP][-+]|[\w.])*|\.?\d(?:[eE][-+]|[\w.])*/y;
const STRING = /L?(?:"(?:[^"\\]|\\[^])*"|'(?:[^'\\]|\\[^])*')/y;
/** Only the names of performance counters have hyphens. */
const NAME = /(?<=\$ctx\.)perf:[\w:-]+|\$?[A-Za-z_][\w:]*/y;
const SYMBOL = /[=!]==|<<|>>|[<>=!]=|&&|\|\||->|[^]/uy;

const INTEGER = /^(0x[\da-f]+|0[0-7]*|[1-9]\d*)(?:ul{0,2}|l{1,2}u?)?$/i;
const DECIMAL_FLOAT = /^((?:\d+\.\d*|\.\d+)(?:e[-+]?\d+)?|\d+e[-+]?\d+)[fl]?$/i;
const HEX_FLOAT = /^0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?p([-+]?\d+)[fl]?$/i;

/** How much of a long filter an error shows on each side of the fault. */
const EXCERPT = 60;

/** An error that shows `source` with a caret under offset `at`. */
export function filterError(source: string, at: number, problem: string): SyntaxError {
  const printable = (text: string): string => text.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, " ");
  const before = (at > EXCERPT ? "…" : "") + printable(source.slice(Math.max(at - EXCERPT, 0), at));
  const after = printable(source.slice(at, at + EXCERPT)) + (source.length > at + EXCERPT ? "…" : "");
  return new SyntaxError(`invalid filter: ${problem}\n  ${before}${after}\n  ${" ".repeat([...before].length)}^`);
}

/** The tokens of `source`, the last of which is its end. */
export function tokenize(source: string): Token[] {
  const tokens: Token[] = [];
  for (let at = 0; at < source.length;) {
    const blank = matchAt(BLANK, source, at);
    if (blank === undefined) tokens.push(readToken(source, at));
    at += (blank ?? tokens[tokens.length - 1].text).length;
  }
  return [...tokens, { kind: "end", text: "", at: source.length }];
}

function matchAt(pattern: RegExp, source: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(source)?.[0];
}

function readToken(source: string, at: number): Token {
  let text = matchAt(NUMBER, source, at);
  if (text !== undefined) return { kind: "literal", text, at, literal: numberLiteral(source, at, text) };
  text = matchAt(STRING, source, at);
  if (text !== undefined) return { kind: "literal", text, at, literal: stringLiteral(source, at, text) };
  text = matchAt(NAME, source, at);
  if (text !== undefined) return { kind: "name", text, at };
  if (source[at] === '"' || source[at] === "'") throw filterError(source, at, "this string has no closing quote");
  if (source.startsWith("/*", at)) throw filterError(source, at, "this comment has no closing */");
  return { kind: "symbol", text: matchAt(SYMBOL, source, at)!, at };
}

function numberLiteral(source: string, at: number, text: string): Filter {
  const digits = INTEGER.exec(text)?.[1];
  if (digits !== undefined) {
    const value = BigInt(/^0\d/.test(digits) ? `0o${digits}` : digits);
    // Like strtoull, LTTng reads a larger constant as 2^64 - 1, which is -1 once it is signed.
    return { kind: "integer", value: String(value >> 64n ? -1n : BigInt.asIntN(64, value)) };
  }
  const decimal = DECIMAL_FLOAT.exec(text);
  if (decimal) return { kind: "float", value: String(Number(decimal[1])) };
  const hex = HEX_FLOAT.exec(text);
  if (!hex) throw filterError(source, at, `${quote(text)} is not a number${/^0\d+$/.test(text) ? " in octal" : ""}`);
  const [, whole, fraction = "", exponent] = hex;
  const mantissa = parseInt(whole + fraction, 16);
  return { kind: "float", value: String(mantissa && mantissa * 2 ** (Number(exponent) - 4 * fraction.length)) };
}

function stringLiteral(source: string, at: number, quoted: string): StringLiteral {
  const start = quoted[0] === "L" ? 2 : 1;
  const pattern = quoted.slice(start, -1);
  let text = "";
  let match: StringLiteral["match"] = "exact";
  for (let i = 0; i < pattern.length; i++) {
    if (pattern[i] === "*") match = match === "exact" && i === pattern.length - 1 ? "prefix" : "glob";
    else if (pattern[i] !== "\\") text += pattern[i];
    else if (pattern[i + 1] === "\\" || pattern[i + 1] === "*") text += pattern[++i];
    else {
      const hint = `"'`.includes(pattern[i + 1]) ? ". To match a quote, put the other kind around the string" : "";
      throw filterError(source, at + start + i, `the only escapes are \\\\ and \\*${hint}`);
    }
  }
  return { kind: "string", match, text: match === "glob" ? pattern : text };
}
