/** Steps over Ringtail's own events without decoding them, to find where a snapshot should begin. */

import { contextField } from "../model/context.ts";
import { fixedSize } from "../model/event_class.ts";
import type { EventClass, FieldType } from "../model/field.ts";
import { EVENT_HEADER_SIZE, LONG_TIME_ID, LONG_TIME_SIZE } from "./packet.ts";

/** An event's place among others. */
export interface EventPlace {
  /** How many events, and how many bytes, come before it. */
  readonly index: number;
  readonly offset: number;
  readonly time: bigint;
}

/** The first event in `bytes` that is `wanted`. `time` is that of the event before them all. */
export function findEvent(
  bytes: Uint8Array,
  time: bigint,
  layout: { contexts: readonly string[]; classes: readonly (EventClass | undefined)[] },
  wanted: (place: EventPlace) => boolean,
): EventPlace | undefined {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const contexts = layout.contexts.map(contextField);
  const skip = (type: FieldType, at: number): number => {
    const size = fixedSize(type);
    if (size !== undefined) return at + size;
    if (type.kind === "string") return bytes.indexOf(0, at) + 1 || bytes.length;
    if (type.kind === "struct") return type.fields.reduce((at, field) => skip(field.type, at), at);
    let count = type.kind === "array" ? type.length : view.getUint32((at += 4) - 4, true);
    if (type.kind !== "array" && type.kind !== "sequence") return at + count;
    for (; count > 0 && at < bytes.length; count--) at = skip(type.of, at);
    return at;
  };
  for (let offset = 0, index = 0; offset < bytes.length; index++) {
    let at = offset;
    if (view.getUint16(at, true) === LONG_TIME_ID) {
      time = view.getBigUint64(at + 2, true);
      at += LONG_TIME_SIZE;
    }
    time += BigInt.asUintN(32, BigInt(view.getUint32(at + 2, true)) - time);
    if (wanted({ index, offset, time })) return { index, offset, time };
    const fields = [...contexts, ...layout.classes[view.getUint16(at, true)]!.fields];
    offset = fields.reduce((at, field) => skip(field.type, at), at + EVENT_HEADER_SIZE);
  }
  return undefined;
}
