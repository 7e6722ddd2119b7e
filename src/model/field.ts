/** What an event's fields are, as plain data that can cross threads and processes as JSON. */

/** A whole number. */
export interface IntegerType {
  readonly kind: "integer";
  readonly bits: 8 | 16 | 32 | 64;
  readonly signed: boolean;
  /** Viewers show it in hexadecimal. */
  readonly hex?: true;
  /** It is stored big-endian. */
  readonly network?: true;
}

/** The type of one field. */
export type FieldType =
  | IntegerType
  | { readonly kind: "float"; readonly bits: 32 | 64 }
  | { readonly kind: "bool" }
  | { readonly kind: "string" }
  | { readonly kind: "bytes" }
  /** UTF-8 text in `length` bytes, or behind its own length when there is none. */
  | { readonly kind: "text"; readonly length?: number }
  /** Stored as a signed 32-bit integer. */
  | { readonly kind: "enum"; readonly labels: readonly (readonly [label: string, value: number])[] }
  | { readonly kind: "array"; readonly of: FieldType; readonly length: number }
  | { readonly kind: "sequence"; readonly of: FieldType }
  | { readonly kind: "struct"; readonly fields: readonly Field[] };

/** A named field. The name is an identifier: letters, digits and `_`. */
export interface Field {
  readonly name: string;
  readonly type: FieldType;
}

/** One kind of event. Two classes may share a name if their fields or levels differ. */
export interface EventClass {
  readonly name: string;
  /** From 0 (EMERG) to 14 (DEBUG). */
  readonly loglevel: number;
  readonly fields: readonly Field[];
}
