/**
 * How values pass from a tracepoint's entry function to its probe.
 *
 * The entry is small enough to be inlined, so the caller's object is never made. The probe is not inlined, and V8
 * would box every number that is not a small integer on its way there. Those go through a scratch array instead, which
 * the entry fills after all user code has run and the probe empties before any more can.
 */

import type { Field, FieldType } from "../model/field.ts";
import type { Code } from "../platform/code.ts";
import { type Coercer, coercer, toFieldText, toInt32, toInt64, toNumber } from "./coerce.ts";

const same = (value: unknown): unknown => value;

function isWide(type: FieldType): boolean {
  return type.kind === "integer" && type.bits === 64;
}

/** Adds the entry's code for values that `reads` evaluate, and gives the arguments for the probe. */
export function passValues(
  code: Code,
  fields: readonly Field[],
  reads: readonly string[],
  scratch: Float64Array,
): string[] {
  const stores: string[] = [];
  // Not a call to a helper: one that the engine has no budget left to inline would box its argument.
  const number = (read: string, coerce: Coercer): string => {
    const value = code.name();
    code.add(
      `let ${value} = ${read};`,
      `if (typeof ${value} !== "number") ${value} = ${code.constant(coerce)}(${value});`,
    );
    return value;
  };
  const passed = fields.map(({ type }, index) => {
    const slot = `${code.constant(scratch)}[${index}]`;
    if (isWide(type)) {
      const value = code.bind(reads[index]);
      stores.push(`if (typeof ${value} === "number") ${slot} = ${value};`);
      // Through a call, so that V8 leaves this branch out, with the boxing that it needs, until it is taken.
      return `typeof ${value} === "number" ? 0 : ${code.constant(same)}(${value})`;
    }
    if (type.kind === "float") {
      stores.push(`${slot} = ${number(reads[index], toNumber)};`);
      return "0";
    }
    if (type.kind === "integer") return `${number(reads[index], toInt32)} | 0`;
    return code.bind(type.kind === "bool" ? `${reads[index]} ? 1 : 0` : reads[index]);
  });
  code.add(...stores);
  return passed;
}

/**
 * Adds the probe's first statements, and gives its parameters and, for each field, a function that adds the code which
 * coerces it and gives an expression for its value.
 */
export function receiveValues(
  code: Code,
  fields: readonly Field[],
  scratch: Float64Array,
): { parameters: string[]; values: (() => string)[] } {
  const parameters = fields.map(() => code.name());
  const values = fields.map(({ type }, index): () => string => {
    const given = parameters[index];
    const number = type.kind === "float" || isWide(type) ? code.bind(`${code.constant(scratch)}[${index}]`) : "";
    switch (type.kind) {
      case "integer": {
        const { bits, signed } = type;
        const narrowed = bits === 32 ? given : `${given} << ${32 - bits}`;
        if (bits < 64) return () => `(${narrowed} ${signed ? ">>" : ">>>"} ${32 - bits})`;
        const exact = `${given} === 0 && Number.isSafeInteger(${number})${signed ? "" : ` && ${number} >= 0`}`;
        return () =>
          code.bind(
            `${exact} ? ${number} : ${code.constant(toInt64)}(${given} === 0 ? ${number} : ${given}, ${signed})`,
          );
      }
      case "float":
        return () => type.bits === 32 ? `Math.fround(${number})` : number;
      case "bool":
        return () => given;
      case "string":
        return () => code.bind(`typeof ${given} === "string" ? ${given} : ${code.constant(toFieldText)}(${given})`);
      default:
        return () => code.bind(`${code.constant(coercer(type))}(${given})`);
    }
  });
  return { parameters, values };
}
