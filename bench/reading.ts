/** Reading a trace, beside babeltrace2. Times are those of whole commands, in milliseconds. */

import { type Figures, median, SUSTAINED } from "./measure.ts";
import { command, RUNTIMES, Scratch } from "./runtimes.ts";

/** The figures of each runtime, and of "peers". */
export function measureReading(): Record<string, Figures> {
  using scratch = new Scratch();
  const [small, large] = [SUSTAINED, 10 * SUSTAINED].map((
    events,
  ) => [`${scratch.directory}/${events}`, String(events)]);
  for (const trace of [small, large]) scratch.run(command("deno", "bench/programs/fill.ts", trace));
  const thrice = (words: string[]): number => median([0, 1, 2].map(() => scratch.time(words)));
  const own = RUNTIMES.map((runtime) => [runtime, {
    decode: thrice(command(runtime, "bench/programs/decode.ts", small)),
    print: thrice(command(runtime, "cli.ts", ["view", "-t", small[0]])),
    readMemory: Number(scratch.run(command(runtime, "bench/programs/decode.ts", large))),
  }]);
  const peers = {
    decode: thrice(["babeltrace2", small[0], "-c", "sink.utils.counter", "-p", "step=+0"]),
    print: scratch.time(["babeltrace2", small[0]]),
  };
  return { ...Object.fromEntries(own), peers };
}
