/** Gathers all that `ringtail crash` shows of a directory: recorders' files, ring files and traces. */

import { processLabel } from "../control/protocol.ts";
import { messageOf } from "../model/errors.ts";
import { readRecorderFiles } from "../recorder/files.ts";
import { crashDirectory, withCrash } from "../session/crash.ts";
import { linesOf } from "./terminal.ts";

/** What was found. The traces last while `show` runs. */
export interface Remnants {
  readonly traces: readonly string[];
  /** The records that `share=DIR` kept. */
  readonly lines: string[];
  readonly warnings: string[];
}

/** Calls `show` with what is in `directory`. Rejects, with the causes, if there is nothing to show. */
export async function showCrash<T>(directory: string, show: (found: Remnants) => Promise<T>): Promise<T> {
  const kept = keptRecorders(crashDirectory(directory));
  return await withCrash(directory, kept.lines.length + kept.warnings.length === 0, ({ traces, warnings }) => {
    const found = { traces, lines: kept.lines, warnings: [...kept.warnings, ...warnings] };
    if (traces.length === 0 && kept.lines.length === 0) throw new Error(found.warnings.join("\n"));
    return show(found);
  });
}

/** Damage is a warning, so that it hides no trace beside the recorders. */
function keptRecorders(directory: string): Omit<Remnants, "traces"> {
  try {
    const saved = readRecorderFiles(directory);
    return {
      lines: saved.flatMap((one) => linesOf(`Recorders of ${processLabel(one)}:\n${one.text}`)),
      warnings: saved.flatMap(({ warnings }) => warnings),
    };
  } catch (error) {
    return { lines: [], warnings: [messageOf(error)] };
  }
}
