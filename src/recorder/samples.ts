/** The arguments of shared recorders, as numbers to graph. */

import type { SampleCursor, Samples } from "../control/protocol.ts";
import { now } from "../platform/clock.ts";
import type { Catalog } from "./catalog.ts";
import { argumentsOf } from "./entries.ts";

/** The most samples that one ring gives to one answer. */
const MAX_SAMPLES = 16384;

/** The samples since `since`. Readers share no state, so any number can follow one process. */
export function readSamples(catalog: Catalog, since?: SampleCursor): Samples {
  const { started } = catalog;
  const age = (time: bigint): number => Number(time - started) / 1e9;
  const cursor: Record<string, number> = {};
  const rings = Map.groupBy(catalog.rings(), ({ recorder }) => recorder.text);
  const series = catalog.list().filter(({ channels }) => channels.length > 0).map(({ name, channels }) => {
    const key = (thread: number): string => `${thread} ${name}`;
    let lost = 0;
    const records = (rings.get(name) ?? []).flatMap(({ ring }) => {
      const contents = ring.read(MAX_SAMPLES, (thread) => Number(since?.[key(thread)]) >>> 0);
      if (!contents) return [];
      cursor[key(contents.thread.serial)] = contents.commit;
      if (since?.[key(contents.thread.serial)] !== undefined) lost += contents.lost;
      return contents.records.map((record) => ({ time: age(record.time), args: argumentsOf(record) }));
    }).sort((a, b) => a.time - b.time);
    const values = channels.map((_, index) => records.map(({ args }) => toSample(args[index])));
    return { recorder: name, channels, times: records.map(({ time }) => time), values, lost };
  });
  return { startedAt: catalog.local.settings.startedAt, now: age(now(catalog.local.timeline.clock)), series, cursor };
}

function toSample(value: unknown): number | null {
  const number = typeof value === "bigint" || typeof value === "boolean" ? Number(value) : value;
  return Number.isFinite(number) ? number as number : null;
}
