/** The settings of a snapshot, which commands, triggers and saved sessions all take. */

import { checkName } from "./names.ts";
import { parseCount, parseSize } from "./units.ts";

/** Checks the settings. Those that are not given stay undefined. */
export function parseSnapshotOptions(
  { name, maxSize, keep }: { name?: unknown; maxSize?: unknown; keep?: unknown },
): { name?: string; maxSize?: number; keep?: number } {
  return {
    name: name === undefined ? undefined : checkName("snapshot", name),
    maxSize: maxSize === undefined ? undefined : parseSize("the maximum size", maxSize),
    keep: keep === undefined ? undefined : parseCount("keep", keep, 1),
  };
}
