/** A printf message that goes into a ring piece by piece. Making the string first would cost more than all the rest. */

import { applyFormat, type ParsedFormat } from "../model/printf.ts";
import { type TextWriter, utf8Length } from "../platform/utf8.ts";

/** The characters of the longest 32-bit integer. */
const MAX_DIGITS = 11;

/** A format with arguments that are all plain: strings under `%s`, and 32-bit integers under `%d`. */
export class Message {
  /** No fewer than the UTF-16 units of its text. */
  declare readonly length: number;
  declare private readonly format: ParsedFormat;
  declare private readonly args: readonly unknown[];

  private constructor(format: ParsedFormat, args: readonly unknown[], length: number) {
    this.length = length;
    this.format = format;
    this.args = args;
  }

  /** A message if the arguments are plain, and otherwise its text. */
  static of(format: ParsedFormat, args: readonly unknown[]): Message | string {
    const { conversions } = format;
    if (args.length !== conversions.length) return applyFormat(format, args);
    let length = format.before.length;
    for (let i = 0; i < args.length; i++) {
      const value = args[i];
      const { plain, after } = conversions[i];
      if (plain === "number" && typeof value === "number" && value === (value | 0)) length += MAX_DIGITS;
      else if (plain === "string" && typeof value === "string") length += value.length;
      else return applyFormat(format, args);
      length += after.length;
    }
    return new Message(format, args, length);
  }

  /** Writes it at `at`, and gives the offset after it. */
  write(view: DataView, text: TextWriter, at: number): number {
    const { format, args } = this;
    at = text(format.before, at);
    for (let i = 0; i < args.length; i++) {
      const value = args[i];
      at = typeof value === "string" ? text(value, at) : writeInteger(view, value as number, at);
      at = text(format.conversions[i].after, at);
    }
    return at;
  }

  /** The bytes that `write` writes. */
  size(): number {
    const { before, conversions } = this.format;
    return conversions.reduce(
      (size, { after }, i) => size + utf8Length(`${this.args[i]}`) + utf8Length(after),
      utf8Length(before),
    );
  }

  toString(): string {
    return applyFormat(this.format, this.args);
  }
}

function writeInteger(view: DataView, value: number, at: number): number {
  if (value < 0) view.setUint8(at++, 0x2d);
  let rest = Math.abs(value);
  let end = at + 1;
  for (let power = 10; power <= rest; power *= 10) end++;
  for (let digit = end - 1; digit >= at; digit--) {
    const tens = rest / 10 | 0;
    view.setUint8(digit, 0x30 + rest - tens * 10);
    rest = tens;
  }
  return end;
}
