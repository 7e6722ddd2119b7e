/**
 * Brings LogTape into the logging domain.
 *
 * @module
 */

import type { LoggerLevel } from "../model/loglevel.ts";
import { toText } from "../model/printf_value.ts";
import { tracer } from "../tracer/tracer.ts";
import { logging } from "./logging.ts";

/** The part of LogTape's `LogRecord` that is recorded. */
export interface LogTapeRecord {
  /** The logger's name, in parts. */
  readonly category: readonly string[];
  /** How severe it is. */
  readonly level: "trace" | "debug" | "info" | "warning" | "error" | "fatal";
  /** Texts and values in turn. */
  readonly message: readonly unknown[];
}

/**
 * A sink for LogTape's `configure`. A logger's name is its category, joined with dots.
 *
 * ```ts
 * import { logTapeSink } from "./logtape.ts";
 *
 * const config = { sinks: { ringtail: logTapeSink() }, loggers: [{ category: [], sinks: ["ringtail"] }] };
 * ```
 */
export function logTapeSink(): (record: LogTapeRecord) => void {
  return tracer().keep("bridge logtape", () => {
    const domain = logging();
    // A record comes once for each logger above it that names the sink.
    const seen = new WeakSet<LogTapeRecord>();
    return (record: LogTapeRecord): void => {
      if (seen.has(record)) return;
      seen.add(record);
      const level: LoggerLevel = record.level === "warning" ? "warn" : record.level;
      domain.log(record.category.join("."), level, () => record.message.map(toText).join(""));
    };
  });
}
