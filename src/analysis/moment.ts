/** Points in time, as users give them. */

import { quote } from "../model/errors.ts";
import { parseDuration } from "../model/units.ts";

/**
 * Nanoseconds since the Unix epoch, a date, or text: `"14:03:07.5"` on the day of the first event,
 * `"2026-03-01 14:03"`, ISO 8601 with a zone, seconds since the epoch, or `"+1.5s"` after the first event.
 */
export type Moment = bigint | Date | string;

const CALENDAR =
  /^(?:(\d{4})-(\d\d)-(\d\d)(?:[ T]|$))?(?:(\d\d?):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?(Z|[+-]\d\d:?\d\d)?)?$/;

function nanosecondsOf(fraction = ""): bigint {
  return BigInt(fraction.padEnd(9, "0"));
}

/** Checks `moment`, and gives a function from the time of the first event to the time that it means. */
export function parseMoment(what: string, moment: Moment): (first: bigint) => bigint {
  if (typeof moment === "bigint") return () => moment;
  if (moment instanceof Date && !Number.isNaN(moment.getTime())) return () => BigInt(moment.getTime()) * 1_000_000n;
  // The brackets let a time be pasted from a line of the view.
  const text = typeof moment === "string" ? moment.trim().replace(/^\[(.*)\]$/, "$1") : "";
  if (text.startsWith("+")) {
    const offset = BigInt(parseDuration(what, text.slice(1))) * 1000n;
    return (first) => first + offset;
  }
  const epoch = /^(-?)(\d+)(?:\.(\d{1,9}))?$/.exec(text);
  if (epoch) return () => (epoch[1] ? -1n : 1n) * (BigInt(epoch[2]) * 1_000_000_000n + nanosecondsOf(epoch[3]));
  const calendar = parseCalendar(text);
  if (calendar) return calendar;
  throw new TypeError(
    `${what} must be a time such as "14:03:07.5", "2026-03-01 14:03" or "+1.5s", not ${quote(moment)}`,
  );
}

function parseCalendar(text: string): ((first: bigint) => bigint) | undefined {
  const match = CALENDAR.exec(text);
  if (!text || !match) return undefined;
  const [year, month, day, hours, minutes, seconds] = match.slice(1, 7).map((part) => Number(part ?? 0));
  const [dated, fraction, zone] = [match[1] !== undefined, match[7], match[8]];
  if (hours > 23 || minutes > 59 || seconds > 59 || (zone && !dated)) return undefined;
  if (dated && new Date(Date.UTC(year, month - 1, day)).getUTCMonth() !== month - 1) return undefined;
  const east = zone?.length > 1 ? Number(zone[0] + 1) * (Number(zone.slice(1, 3)) * 60 + Number(zone.slice(-2))) : 0;
  return (first) => {
    const date = dated ? new Date(year, month - 1, day) : new Date(Number(first / 1_000_000n));
    const milliseconds = zone
      ? Date.UTC(year, month - 1, day, hours, minutes - east, seconds)
      : date.setHours(hours, minutes, seconds, 0);
    return BigInt(milliseconds) * 1_000_000n + nanosecondsOf(fraction);
  };
}
