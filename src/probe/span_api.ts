/** The public names of spans and function probes. */

export { probeFunction, probeMethods } from "./function_probe.ts";
export { type Span, span, type SpanHandle, type SpanOptions } from "./span.ts";
export { traceparent, withTraceparent } from "./span_context.ts";
