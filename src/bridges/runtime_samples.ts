/** The events that are sampled on a timer: `runtime:event_loop`, `runtime:memory` and `runtime:cpu`. */

import { nodeProcess } from "../platform/builtins.ts";
import { milliseconds } from "../platform/clock.ts";
import { inBackground } from "../platform/timers.ts";
import { tracepoint } from "../probe/tracepoint.ts";
import { t } from "../probe/types.ts";
import { tracer } from "../tracer/tracer.ts";

/** How often the event loop is tried, in milliseconds. A stall shorter than this may fall between two tries. */
const TICK = 10;

const INFO = { loglevel: "INFO" } as const;

/** Takes samples every `interval` milliseconds while any is wanted, with no timer otherwise. Gives a way to end this. */
export function sampleRuntime(interval: number): () => void {
  const loop = tracepoint("runtime:event_loop", { delay_max: t.u64, delay_mean: t.u64 }, INFO);
  const memory = tracepoint(
    "runtime:memory",
    { rss: t.u64, heap_total: t.u64, heap_used: t.u64, external: t.u64 },
    INFO,
  );
  const cpu = tracepoint("runtime:cpu", { user: t.u64, system: t.u64 }, INFO);
  let active = true;
  let cancel: (() => void) | undefined;
  let sampledAt = 0;
  let delays = { max: 0, sum: 0, count: 0 };

  const sample = (): void => {
    const { max, sum, count } = delays;
    delays = { max: 0, sum: 0, count: 0 };
    sampledAt = milliseconds();
    if (count > 0) loop({ delay_max: max * 1e6, delay_mean: sum / count * 1e6 });
    try {
      if (memory.enabled) {
        const { rss, heapTotal, heapUsed, external } = nodeProcess().memoryUsage();
        memory({ rss, heap_total: heapTotal, heap_used: heapUsed, external });
      }
      if (cpu.enabled) {
        const { user, system } = nodeProcess().cpuUsage();
        cpu({ user: user * 1000, system: system * 1000 });
      }
    } catch {
      // The figures come from the system, which may have no descriptor left to read them with.
    }
  };
  const schedule = (): void => {
    const wait = loop.enabled ? Math.min(TICK, interval) : interval;
    const due = milliseconds() + wait;
    cancel = inBackground(() => {
      const now = milliseconds();
      const delay = Math.max(now - due, 0);
      delays = { max: Math.max(delays.max, delay), sum: delays.sum + delay, count: delays.count + 1 };
      if (wait === interval || now - sampledAt >= interval) sample();
      schedule();
    }, wait);
  };
  const follow = (): void => {
    const wanted = active && (loop.enabled || memory.enabled || cpu.enabled);
    if (wanted === (cancel !== undefined)) return;
    cancel?.();
    cancel = undefined;
    if (!wanted) return;
    delays = { max: 0, sum: 0, count: 0 };
    sample();
    schedule();
  };
  tracer().onRulesChanged(follow);
  follow();
  return () => {
    active = false;
    follow();
  };
}
