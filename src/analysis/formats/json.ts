/** Decoded values as JSON, and the format that is one object for each event. */

import type { ItemSource } from "../../ctf/read/merge.ts";
import { eventOf } from "../../ctf/read/read_trace.ts";

const NEEDS_ESCAPE = /[\p{Cc}\p{Cs}"\\]/u;

/** JSON allows DEL and the C1 controls as they are, but a terminal may obey them. */
function jsonString(text: string): string {
  if (!NEEDS_ESCAPE.test(text)) return `"${text}"`;
  return JSON.stringify(text).replace(/[\x7f-\x9f]/g, (control) => `\\u00${control.charCodeAt(0).toString(16)}`);
}

/** What a JSON number cannot hold exactly is a string: integers beyond 2^53, NaN and the infinities. */
export function json(value: unknown): string {
  switch (typeof value) {
    case "string":
      return jsonString(value);
    case "number":
      return Number.isFinite(value) ? `${value}` : `"${value}"`;
    case "bigint":
      return value >= -(2n ** 53n) && value <= 2n ** 53n ? `${value}` : `"${value}"`;
    case "boolean":
      return `${value}`;
    case "undefined":
      return "null";
  }
  if (value instanceof Uint8Array) return `[${value.join()}]`;
  if (Array.isArray(value)) return `[${value.map(json).join()}]`;
  let text = "";
  for (const key in value as object) {
    const member = (value as Record<string, unknown>)[key];
    if (member !== undefined) text += `${text && ","}${jsonString(key)}:${json(member)}`;
  }
  return `{${text}}`;
}

/** JSON Lines. */
export function* jsonlText(source: ItemSource): Generator<string> {
  for (let stream; (stream = source.next());) {
    if (stream.loss) continue;
    const { name, time, pid, tid, fields, context } = eventOf(stream);
    const contexts = json(context);
    yield `{"name":${json(name)},"time":"${time}","pid":${json(pid)},"tid":${json(tid)},"fields":${json(fields)}${
      contexts === "{}" ? "" : `,"context":${contexts}`
    }}\n`;
  }
}
