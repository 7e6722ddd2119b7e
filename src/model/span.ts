/** The fields by which the two events of a span are known, to probes and to readers. */

import type { Field, FieldType } from "./field.ts";

const ID: FieldType = { kind: "integer", bits: 64, signed: false, hex: true };

/** The fields that every begin event starts with. */
export const BEGIN_FIELDS: readonly Field[] = ["span_id", "parent_id", "trace_id_high", "trace_id_low"]
  .map((name) => ({ name, type: ID }));

/** The fields that every end event starts with. */
export const END_FIELDS: readonly Field[] = [
  { name: "span_id", type: ID },
  { name: "duration", type: { kind: "integer", bits: 64, signed: false } },
  { name: "error", type: { kind: "string" } },
];
