/**
 * Brings pino into the logging domain.
 *
 * @module
 */

import type { LoggerLevel } from "../model/loglevel.ts";
import { toText } from "../model/printf_value.ts";
import { installOnce } from "./install.ts";
import { attempt, logging } from "./logging.ts";
import { subscribe } from "./subscribe.ts";

interface Logger {
  bindings(): { name?: unknown };
}

/** What pino publishes once it has made a line. */
interface Serialised {
  readonly instance: Logger;
  readonly arguments: { readonly 2: number };
  readonly result?: string;
}

/** pino's levels are 10, 20 and so on. A custom one counts as the next below it. */
const LEVELS: readonly LoggerLevel[] = ["trace", "trace", "debug", "info", "warn", "error", "fatal"];

/**
 * Records what every pino logger in this thread writes, under the logger's `name` or else "pino", until the result is
 * disposed of. The message is taken from the finished line, so redaction holds.
 *
 * ```ts
 * import { bridgePino } from "./pino.ts";
 *
 * using _bridge = bridgePino();
 * ```
 */
export function bridgePino(): Disposable {
  return installOnce("pino", () => {
    const domain = logging();
    const names = new WeakMap<Logger, string>();
    return [subscribe<Serialised>("tracing:pino_asJson:end", ({ instance, arguments: args, result }) => {
      if (result === undefined) return;
      if (!names.has(instance)) names.set(instance, attempt(() => toText(instance.bindings().name ?? "pino")));
      const level = LEVELS[Math.min(Math.floor(args[2] / 10), LEVELS.length - 1)] ?? "trace";
      domain.log(names.get(instance)!, level, () => messageIn(result, instance));
    })];
  });
}

/** The message of a line, or the whole line if it has none. */
function messageIn(line: string, logger: object): string {
  try {
    return toText(JSON.parse(line)[messageKey(logger)] ?? line.trimEnd());
  } catch {
    // A custom timestamp function can make a line that is not JSON.
    return line.trimEnd();
  }
}

/** A child logger inherits the option from its root, which holds it under a symbol. */
function messageKey(logger: object | null): string {
  if (logger === null) return "msg";
  const symbol = Object.getOwnPropertySymbols(logger).find(({ description }) => description === "pino.messageKey");
  return symbol ? Reflect.get(logger, symbol) : messageKey(Object.getPrototypeOf(logger));
}
