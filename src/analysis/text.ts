/** Traces as the lines that babeltrace2 prints. */

import type { Decoder } from "../ctf/read/compile.ts";
import { TraceCursor } from "../ctf/read/cursor.ts";
import type { Directories } from "../ctf/read/discover.ts";
import type { ItemSource } from "../ctf/read/merge.ts";
import type { EventClass, StreamClass, Trace } from "../ctf/read/schema.ts";
import type { Loss, Packet, Stream } from "../ctf/read/stream.ts";
import { LOGGER_LEVELS } from "../model/loglevel.ts";
import { hasMessage } from "./conventions.ts";
import { type Paint, painter } from "./terminal.ts";
import { compileText, printable } from "./text_fields.ts";

/** Characters in a chunk. Longer chunks keep their pieces alive long enough to slow the garbage collector. */
const CHUNK_LENGTH = 32 << 10;
const THREE_DIGITS = Array.from({ length: 1000 }, (_, value) => String(value).padStart(3, "0"));

function nineDigits(value: number): string {
  return THREE_DIGITS[value / 1e6 | 0] + THREE_DIGITS[(value / 1e3 | 0) % 1000] + THREE_DIGITS[value % 1000];
}

/** The local time of day. */
function timeOfDay(seconds: number): string {
  const date = new Date(seconds * 1000);
  if (seconds < 0 || Number.isNaN(date.getTime())) return String(seconds);
  return [date.getHours(), date.getMinutes(), date.getSeconds()].map((part) => THREE_DIGITS[part].slice(1)).join(":");
}

/** The host and process, as far as the trace names them. */
function originOf({ env }: Trace): string {
  const parts = [env.hostname, env.procname, env.vpid === undefined ? undefined : `(${env.vpid})`];
  const named = parts.filter((part) => part !== undefined);
  return named.length > 0 ? printable(named.join(":")) + " " : "";
}

/** The role of an event's name: errors and warnings stand out. */
function roleOf({ loglevel = Infinity }: EventClass): "error" | "warning" | "name" {
  return loglevel <= LOGGER_LEVELS.error ? "error" : loglevel <= LOGGER_LEVELS.warn ? "warning" : "name";
}

/** A recorder's event is its contexts and then its text, with no quotes. */
function compileRecord(paint: Paint, type: EventClass): (stream: Stream, at: number) => string {
  const contexts = compileText(paint, type.stream.eventContext, type.context);
  return (stream, at) => {
    const before = contexts(stream, at);
    return (before && before + ", ") + printable((stream.fields().msg as string).replace(/\n$/, ""));
  };
}

interface ClassText {
  /** The origin and the name. */
  title: string;
  decode: (stream: Stream, at: number) => string;
  /** The title and the context of the packet in which the class was last seen. */
  lead: string;
  packet: Packet | undefined;
  packetText: string;
}

/** Formats events as lines. Each line shows the time since the event that was formatted before it. */
export class LineFormatter {
  readonly #classes = new WeakMap<EventClass, ClassText>();
  readonly #packetDecoders = new WeakMap<StreamClass, Decoder<string>>();
  readonly #packetTexts = new WeakMap<Packet, string>();
  #seconds = NaN;
  #nanoseconds = 0;
  #timeOfDay = "";
  readonly #paint: Paint;
  readonly #colour: boolean;

  constructor(colour = false) {
    this.#colour = colour;
    this.#paint = painter(colour);
  }

  /** The line, with its newline, for the event that `stream` stands at. */
  line(stream: Stream): string {
    const { packet } = stream;
    const entry = this.#classes.get(stream.eventClass) ?? this.#addClass(stream.eventClass, packet.trace);
    if (entry.packet !== packet) {
      entry.packet = packet;
      entry.packetText = this.#packetText(packet);
      entry.lead = entry.title + (entry.packetText && entry.packetText + ", ");
    }
    let time = packet.class.clock ? this.#time(stream.seconds, stream.nanoseconds) : "";
    if (this.#colour) time = this.#paint("time", time);
    const body = entry.decode(stream, stream.contextAt);
    return time + (body === "" ? entry.title + entry.packetText : entry.lead + body) + "\n";
  }

  #addClass(type: EventClass, trace: Trace): ClassText {
    const title = `${originOf(trace)}${this.#paint(roleOf(type), printable(type.name))}: `;
    const decode = type.name.startsWith("recorder:") && hasMessage(type)
      ? compileRecord(this.#paint, type)
      : compileText(this.#paint, type.stream.eventContext, type.context, type.fields);
    const entry = { title, decode, lead: "", packet: undefined, packetText: "" };
    this.#classes.set(type, entry);
    return entry;
  }

  #packetText(packet: Packet): string {
    let text = this.#packetTexts.get(packet);
    if (text === undefined) {
      const type = packet.class;
      if (!this.#packetDecoders.has(type)) this.#packetDecoders.set(type, compileText(this.#paint, type.packetContext));
      text = this.#packetDecoders.get(type)!(packet.input, packet.contextAt);
      this.#packetTexts.set(packet, text);
    }
    return text;
  }

  #time(seconds: number, nanoseconds: number): string {
    const whole = seconds - this.#seconds;
    const rest = nanoseconds - this.#nanoseconds;
    if (whole !== 0) this.#timeOfDay = `[${timeOfDay(seconds)}.`;
    this.#seconds = seconds;
    this.#nanoseconds = nanoseconds;
    if (whole === 0 && rest >= 0 && seconds >= 0) return this.#timeOfDay + withinSecond(nanoseconds, rest);
    const time = seconds < 0
      ? "[-" + formatDelta(-seconds, -nanoseconds).slice(1)
      : this.#timeOfDay + nineDigits(nanoseconds);
    return `${time}] (${formatDelta(whole, rest)}) `;
  }
}

const CHARACTERS = Array.from("000000000] (+0.000000000) ", (character) => character.charCodeAt(0));

/** The end of a time and a delta below one second, as one flat string: joining pieces costs several times more. */
function withinSecond(nanoseconds: number, delta: number): string {
  for (let at = 8; at >= 0; at--) {
    CHARACTERS[at] = 48 + nanoseconds % 10;
    CHARACTERS[at + 15] = 48 + delta % 10;
    nanoseconds = nanoseconds / 10 | 0;
    delta = delta / 10 | 0;
  }
  return String.fromCharCode.apply(null, CHARACTERS);
}

function formatDelta(seconds: number, nanoseconds: number): string {
  if (Number.isNaN(seconds)) return "+?.?????????";
  if (seconds < 0 || (seconds === 0 && nanoseconds < 0)) return "-" + formatDelta(-seconds, -nanoseconds).slice(1);
  return nanoseconds < 0
    ? `+${seconds - 1}.${nineDigits(nanoseconds + 1e9)}`
    : `+${seconds}.${nineDigits(nanoseconds)}`;
}

/** A sentence that says what was lost, when and where. */
export function describeLoss({ kind, count, begin, end, path }: Loss): string {
  const at = (time: bigint): string =>
    `[${timeOfDay(Number(time / 1_000_000_000n))}.${nineDigits(Math.abs(Number(time % 1_000_000_000n)))}]`;
  const what = `${count} ${kind === "packets" ? "packet" : "event"}${count === 1 ? " was" : "s were"}`;
  const when = begin === undefined ? `before ${at(end)}` : `between ${at(begin)} and ${at(end)}`;
  return `${what} ${kind === "packets" ? "lost" : kind} ${when} in ${printable(path)}`;
}

/** Text in chunks of at most `length` characters and one line more, with each loss between the lines around it. */
export function* render(source: ItemSource, formatter: LineFormatter, length = CHUNK_LENGTH): Generator<string | Loss> {
  let chunk = "";
  while (true) {
    let stream: Stream | undefined;
    try {
      stream = source.next();
    } catch (error) {
      if (chunk) yield chunk;
      throw error;
    }
    if (stream && !stream.loss) {
      chunk += formatter.line(stream);
      if (chunk.length < length) continue;
    }
    if (chunk) yield chunk;
    chunk = "";
    if (!stream) return;
    if (stream.loss) yield stream.loss;
  }
}

/**
 * The text of the traces under some directories, in chunks of whole lines. `onLoss` is called after the text before
 * the loss has been given, and a damaged trace throws after all of its text.
 *
 * Unlike babeltrace2, this escapes control characters in names and C1 controls in strings, and replaces invalid UTF-8.
 */
export function* traceText(directories: Directories, onLoss?: (loss: Loss) => void): Generator<string> {
  for (const piece of render(new TraceCursor(directories), new LineFormatter())) {
    if (typeof piece === "string") yield piece;
    else onLoss?.(piece);
  }
}
