/** Records as lines of text. */

import { hexEscape, UNSAFE } from "../model/escape.ts";
import type { Catalog, Prefix } from "./catalog.ts";
import type { RecorderEntry } from "./entries.ts";
import { markOf } from "./formats.ts";

const INDENT = "  ";
const MAX_INDENT = 32;

const SHORT_ESCAPES: Record<string, string> = { "\t": "\t", "\n": "\\n", "\r": "\\r" };

/** `text` with whatever could end a line or drive a terminal written as an escape. A tab stays. */
export function escapeControls(text: string): string {
  return text.replace(UNSAFE, (unit) => SHORT_ESCAPES[unit] ?? hexEscape(unit));
}

/** Turns a sequence of entries into lines, following each thread's indentation. */
export class Lines {
  /** By thread id. Only threads that are indented now are here. */
  readonly #depths = new Map<number, number>();

  /** The next line, without its end. */
  next(entry: RecorderEntry, prefix: Prefix): string {
    const { caller } = entry;
    const where = (prefix.location && caller ? `${caller.file}:${caller.line}:` : "") +
      (prefix.function && caller ? `${caller.name || "<anonymous>"}:` : "");
    const stamp = [
      prefix.order && String(entry.order),
      prefix.abstime && timeOfDay(entry.time),
      prefix.reltime && entry.seconds.toFixed(6),
      entry.thread !== "main" && entry.thread,
    ].filter(Boolean).join(" ");
    return escapeControls(`${where}${stamp && `[${stamp}] `}${entry.recorder}: ${this.#indent(entry)}${entry.text}`);
  }

  #indent({ tid, format }: RecorderEntry): string {
    const mark = markOf(format);
    const before = this.#depths.get(tid) ?? 0;
    const depth = mark === "=" ? 0 : mark === "<" ? Math.max(0, before - 1) : before;
    const after = mark === ">" ? depth + 1 : depth;
    if (after === 0) this.#depths.delete(tid);
    else this.#depths.set(tid, after);
    return INDENT.repeat(Math.min(depth, MAX_INDENT));
  }
}

/** The text of a dump of `entries`. */
export function dumpText(entries: readonly RecorderEntry[], prefix: Prefix): string {
  const lines = new Lines();
  return entries.map((entry) => `${lines.next(entry, prefix)}\n`).join("");
}

function timeOfDay(time: bigint): string {
  const microseconds = String(time / 1000n % 1_000_000n).padStart(6, "0");
  return `${new Date(Number(time / 1_000_000n)).toTimeString().slice(0, 8)}.${microseconds}`;
}

/** The answer to `help` or `traces`. */
export function listText(catalog: Catalog, type: "help" | "traces"): string {
  const all = catalog.list().map((one) => ({ ...one, setting: `${one.name}=${one.channels.join() || one.value}` }));
  if (type === "traces") return all.map(({ setting }) => `${setting}\n`).join("");
  const width = all.reduce((most, { setting }) => Math.max(most, setting.length), 0);
  const section = (title: string, kind: string): string[] => [
    title,
    ...all.filter((one) => one.kind === kind).map(({ setting, help }) => `  ${setting.padEnd(width)}  ${help}`),
  ];
  const lines = [...section("Recorders:", "recorder"), ...section("Tweaks:", "tweak")];
  return lines.map((line) => `${escapeControls(line.trimEnd())}\n`).join("");
}
