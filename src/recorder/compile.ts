/**
 * Generates the functions that a program calls to record. Each does the usual case itself, with no allocation: a format
 * that it has met, arguments that are not objects, and nobody who wants the text now.
 */

import { FLAG } from "../control/local_process.ts";
import { SILENCED } from "../model/trace_spec.ts";
import { loadCode } from "../platform/atomics.ts";
import { type Clock, NANOSECONDS, SECONDS } from "../platform/clock.ts";
import { Code } from "../probe/code.ts";
import { Slot, Slot64, TraceCell } from "../ring/layout.ts";
import { CACHED_FORMATS, type FormatCache } from "./format_cache.ts";
import type { SlotWriter } from "./slot_writer.ts";

/** Records a format and its arguments. */
export type RecordFunction = (format: string, ...args: unknown[]) => void;

/** What a generated function works with. */
export interface RecordParts {
  readonly cells: Int32Array;
  /** The flag of the recorder's event class. */
  readonly flag: Int32Array;
  readonly clock: Clock;
  readonly cache: FormatCache;
  readonly writer: SlotWriter;
  /** Holds the mode under which the usual case applies. */
  readonly state: { readonly quiet: number };
}

/** More would make the function too long for engines to inline, and then a fraction would be allocated to pass it. */
const UNROLLED = 3;

/** A record function. It leaves all but the usual case to `general`. */
export function compileRecord(
  { cells, flag, clock, cache, writer, state }: RecordParts,
  readsClock: boolean,
  general: RecordFunction,
): RecordFunction {
  const code = new Code();
  const k = (value: unknown): string => code.constant(value);
  const names = Array.from({ length: UNROLLED }, (_, index) => `a${index}`);
  const cached = Array.from({ length: CACHED_FORMATS }, (_, index) => index)
    .map((index) => `format === ${k(cache)}.format${index} ? ${k(cache)}.id${index} : `).join("");
  const store = (name: string, index: number | string): string =>
    `if (typeof ${name} === "number") ${k(writer.doubles)}[(at >> 1) + ${Slot64.ARGUMENTS} + ${index}] = ${name};
     else if ((kinds = ${k(writer)}.text(at, ${index}, kinds, ${name})) < 0) break usual;`;
  code.add(
    "try {",
    // No engine lifts these plain loads out of a loop, because the atomic store that publishes follows them.
    `usual: if (${k(cells)}[${TraceCell.MODE}] === ${k(state)}.quiet && ${k(flag)}[${FLAG}] === 0) {`,
    `const id = ${cached}${k(cache)}.find(format);`,
    "const count = arguments.length - 1;",
    `if (id < 0 || count > ${Slot64.MAX_ARGUMENTS}) break usual;`,
    `const at = ${k(writer.next)}();`,
    `let kinds = count << ${Slot.COUNT_SHIFT};`,
    ...names.map((name, index) => `if (count > ${index}) { ${store(name, index)}`),
    `for (let i = ${UNROLLED}; i < count; i++) { const value = arguments[i + 1]; ${store("value", "i")} }`,
    "}".repeat(UNROLLED),
    readsClock ? `${k(clock.read)}();` : "",
    `${k(writer.commit)}(at, id, kinds, ${k(clock.words)}[${SECONDS}], ${k(clock.words)}[${NANOSECONDS}]);`,
    "return;",
    "}",
    `if (${loadCode(k(cells), TraceCell.MODE)} !== ${SILENCED}) ${k(general)}.apply(undefined, arguments);`,
    // The stack is full.
    "} catch {}",
  );
  return code.build("record", ["format", ...names]);
}
