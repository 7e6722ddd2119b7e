/** Which fields of a tracepoint can be graphed. */

import type { EventClass, FieldType } from "../model/field.ts";
import { BEGIN_FIELDS } from "../model/span.ts";
import { type Source, sourceOf } from "./messages.ts";

/** As many as a recorder can share. */
const MAX_CHANNELS = 12;

/** The source for a tracepoint. A member of a structure is the channel `outer.inner`. A span's ids are left out. */
export function tracepointSource({ name, fields }: EventClass): Source {
  const channels = numericPaths(fields).filter((path) => !BEGIN_FIELDS.some(({ name }) => name === path));
  return sourceOf("tracepoint", name, channels.slice(0, MAX_CHANNELS));
}

/** A function that gives a channel's value in a decoded payload, or NaN. */
export function channelReader(channel: string): (payload: unknown) => number {
  const path = channel.split(".");
  return (value) => {
    for (const name of path) value = (value as Record<string, unknown> | undefined)?.[name];
    return typeof value === "number" ? value : typeof value === "bigint" ? Number(value) : NaN;
  };
}

function numericPaths(fields: readonly { name: string; type: FieldType }[]): string[] {
  return fields.flatMap(({ name, type }) => {
    if (type.kind === "struct") return numericPaths(type.fields).map((path) => `${name}.${path}`);
    return ["integer", "float", "enum", "bool"].includes(type.kind) ? [name] : [];
  });
}
