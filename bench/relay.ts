/** The sustained run again, streamed over loopback to one lttng-relayd by each runtime and by LTTng-UST. */

import { rmSync } from "node:fs";
import { hostname } from "node:os";
import { withLttng } from "../tests/support/lttng.ts";
import { withRelay } from "../tests/support/relay.ts";
import { runPeer } from "./lttng.ts";
import { checkTrace, type Figures, SUSTAINED, TIGHT } from "./measure.ts";
import { command, RUNTIMES, Scratch } from "./runtimes.ts";

/** One pass, by who was measured. `relayed` is nanoseconds per event. Every event is read back from the relay's files. */
export function measureRelay(): Promise<Record<string, Figures>> {
  return withRelay(async ({ url, output }) => {
    const directory = `${output}/${hostname()}`;
    const figures: Record<string, Figures> = {};
    const note = (who: string, relayed: number): void => {
      figures[who] = { relayed, relayedPerSecond: 1e9 / relayed };
      rmSync(directory, { recursive: true });
    };
    const [cost] = await withLttng((daemon) =>
      runPeer(daemon, `--set-url=${url}`, "two", 1, SUSTAINED, TIGHT, "--blocking-timeout=inf")
    );
    checkTrace(directory, SUSTAINED);
    note("peers", cost);
    for (const runtime of RUNTIMES) {
      using scratch = new Scratch();
      note(
        runtime,
        JSON.parse(scratch.run(command(runtime, "bench/calls.ts", ["sustained", directory, url]))).sustained,
      );
    }
    return figures;
  });
}
