/**
 * Brings `console` into the logging domain.
 *
 * @module
 */

import { wrapMethod } from "../platform/wrap.ts";
import { installOnce } from "./install.ts";
import { logging, util } from "./logging.ts";

/** `console.trace` is left alone, since it would print the bridge's frames. */
const LEVELS = { error: "error", warn: "warn", info: "info", log: "info", debug: "debug" } as const;

/**
 * Records this thread's `console.error`, `warn`, `info`, `log` and `debug` as the logger "console", until the result is
 * disposed of.
 *
 * ```ts
 * import { bridgeConsole } from "./console.ts";
 *
 * using _bridge = bridgeConsole();
 * console.warn("%d retries left", 2);
 * ```
 */
export function bridgeConsole(): Disposable {
  return installOnce("console", () => {
    const domain = logging();
    domain.announce("console");
    return Object.entries(LEVELS).map(([method, level]) =>
      wrapMethod(console, method, (call, args) => {
        // A `toString` that logs has printed once already, when the logger itself called it.
        if (domain.busy) return;
        const result = call(args);
        domain.log("console", level, () => util().format(...args));
        return result;
      })
    );
  });
}
