/** Listening for signals. No listener keeps its thread alive. */

import { nodeProcess, os } from "./builtins.ts";
import { allowed, deno } from "./runtime.ts";
import { inBackground } from "./timers.ts";

/** Whether a background thread can hear signals. Elsewhere only the main thread does, when its event loop turns. */
export const WORKERS_HEAR_SIGNALS: boolean = deno !== undefined;

/** Calls `listener` at each `signal`, which then no longer ends the process. Does nothing where there is no such signal. */
export function onSignal(signal: string, listener: () => void): void {
  try {
    // Deno's own listeners work in workers too.
    if (deno) (deno as unknown as Record<string, typeof onSignal>).addSignalListener(signal, listener);
    else nodeProcess().on(signal, listener);
  } catch {
    // Windows has few signals.
  }
}

/** Calls `listener` at `signal`, and lets it end the process unless the program has a `process` listener for it. */
export function beforeSignal(signal: string, listener: () => void): void {
  const process = nodeProcess();
  // Deno calls listeners in the order that they came, so an earlier `once` listener is gone before it can be counted.
  let justLeft = false;
  process.on("removeListener", (name) => {
    if (name !== signal) return;
    justLeft = true;
    inBackground(() => justLeft = false, 0);
  });
  process.prependListener(signal as "SIGTERM", function heard(): void {
    listener();
    if (justLeft || process.listenerCount(signal) > 1) return;
    process.off(signal, heard);
    if (allowed({ name: "run" })) process.kill(process.pid, signal);
    else process.exit(128 + os().constants.signals[signal as "SIGTERM"]);
  });
}

/** Resolves at the first of some signals. A second one has its usual effect. */
export function nextSignal(...signals: NodeJS.Signals[]): Promise<void> {
  return new Promise((resolve) => {
    const handler = (): void => (signals.forEach((signal) => nodeProcess().off(signal, handler)), resolve());
    for (const signal of signals) nodeProcess().on(signal, handler);
  });
}
