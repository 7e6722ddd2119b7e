/** Declares spans. */

import { checkKeys, quote } from "../model/errors.ts";
import { listFields } from "../model/event_class.ts";
import { DEFAULT_LOG_LEVEL, type LogLevel, parseLogLevel } from "../model/loglevel.ts";
import { type SpanSite, spanSiteOf } from "./span_site.ts";
import type { Fields, Values } from "./types.ts";

/** A span that has begun. Only the first thing that ends it counts, and nothing here throws. */
export interface SpanHandle<End extends Fields = Record<never, never>> extends Disposable {
  /** Ends it. A field with no value is 0 or empty. */
  end(values?: Partial<Values<End>>): void;
  /** Ends it, with `error` as text in the end event. */
  fail(error: unknown, values?: Partial<Values<End>>): void;
  /** The span as a W3C `traceparent`, or undefined if it is disabled. */
  readonly traceparent: string | undefined;
}

/** Begins spans of one kind. */
export interface Span<F extends Fields = Fields, End extends Fields = Record<never, never>> {
  /** Begins a span, as a child of the current one. It does not become the current one. */
  (...values: keyof F extends never ? [values?: Values<F>] : [values: Values<F>]): SpanHandle<End>;
  /**
   * Calls `task` in a span that is the current one for all that the task starts, and gives its result. The span ends
   * when the task returns or its promise settles. An error is recorded and thrown again.
   */
  run<T>(values: Values<F>, task: (handle: SpanHandle<End>) => T): T;
  /** Whether any session or trigger wants either of its events. */
  readonly enabled: boolean;
}

/** The options of `span`. */
export interface SpanOptions<End extends Fields = Record<never, never>> {
  /** The fields that the end event adds. */
  end?: End;
  /** How severe its events are. The default is "DEBUG_LINE". */
  loglevel?: LogLevel;
}

const SITE = Symbol("site");

/** As for tracepoints, one getter keeps all spans of one shape. */
const PROTOTYPE = Object.create(Function.prototype, {
  enabled: {
    get(this: { [SITE]: SpanSite }): boolean {
      return this[SITE].enabled;
    },
  },
});

/**
 * Declares a span: the events `NAME_begin` and `NAME_end`. Throws, naming the cause, if anything is invalid.
 *
 * ```ts
 * import { span, t } from "../../mod.ts";
 *
 * const query = span("db:query", { sql: t.string }, { end: { rows: t.u32 } });
 * {
 *   using handle = query({ sql: "select 1" });
 *   handle.end({ rows: 1 });
 * }
 * await query.run({ sql: "select 2" }, () => Promise.resolve([2]));
 * ```
 *
 * @param name `provider:event`.
 * @param fields The fields that the begin event adds.
 */
export function span<F extends Fields, End extends Fields = Record<never, never>>(
  name: string,
  fields: F,
  options: SpanOptions<End> = {},
): Span<F, End> {
  const where = `span ${quote(name)}`;
  checkKeys(where, options, ["end", "loglevel"]);
  const site = spanSiteOf(
    name,
    parseLogLevel(options.loglevel ?? DEFAULT_LOG_LEVEL),
    { suffix: "_begin", fields: listFields(where, fields) },
    { suffix: "_end", fields: listFields(`the end of ${where}`, options.end ?? {}) },
  );
  if (!Object.hasOwn(site.begin, "run")) {
    Object.defineProperties(Object.setPrototypeOf(site.begin, PROTOTYPE), {
      [SITE]: { value: site },
      run: { value: site.run },
    });
  }
  return site.begin as unknown as Span<F, End>;
}
