/** Chooses events by name, by filter and by time. */

import type { ItemSource } from "../ctf/read/merge.ts";
import type { EventClass } from "../ctf/read/schema.ts";
import type { Stream } from "../ctf/read/stream.ts";
import { didYouMean, quote } from "../model/errors.ts";
import { type Filter, parseFilter } from "../model/filter/parse.ts";
import { globMatcher } from "../model/glob.ts";
import { compileEventFilter, type EventTest } from "./event_filter.ts";
import { type Moment, parseMoment } from "./moment.ts";

/** Which events are wanted. An event must pass every option that is given. */
export interface SelectOptions {
  /** Globs for names: one, several separated by commas, or a list. */
  events?: string | readonly string[];
  /** A condition on fields and contexts, in the language of event rules. */
  filter?: string;
  /** The earliest time, inclusive. */
  begin?: Moment;
  /** The latest time, inclusive. */
  end?: Moment;
}

const EVERY: EventTest = () => true;
const NONE: EventTest = () => false;

function parseGlobs(events: SelectOptions["events"] = []): string[] {
  const lists = [events].flat();
  if (!lists.every((list) => typeof list === "string" && list.split(",").every((glob) => glob.trim()))) {
    throw new TypeError(`events must be names or globs such as "http:*", not ${quote(events)}`);
  }
  return lists.flatMap((list) => list.split(",")).map((glob) => glob.trim());
}

/** The state of one selection, over any number of sources that follow one another. */
export class Selection {
  /** Whether the end has passed, so that nothing more will be chosen. */
  finished = false;
  readonly #globs: { text: string; matches: (name: string) => boolean }[];
  readonly #filter: Filter | undefined;
  readonly #begin: ((first: bigint) => bigint) | undefined;
  readonly #end: ((first: bigint) => bigint) | undefined;
  #range: { begin: bigint | undefined; end: bigint | undefined } | undefined;
  readonly #tests = new WeakMap<EventClass, EventTest>();
  readonly #names = new Set<string>();
  #filterFits: boolean | undefined;

  /** Throws if an option is invalid. */
  constructor({ events, filter, begin, end }: SelectOptions) {
    this.#globs = parseGlobs(events).map((text) => ({ text, matches: globMatcher(text) }));
    this.#filter = filter === undefined ? undefined : parseFilter(filter);
    this.#begin = begin === undefined ? undefined : parseMoment("begin", begin);
    this.#end = end === undefined ? undefined : parseMoment("end", end);
  }

  /** The chosen events of `source`, and the losses in the range of time: nobody can tell which events those were. */
  from(source: ItemSource): ItemSource {
    const timed = this.#begin !== undefined || this.#end !== undefined;
    if (!timed && this.#globs.length === 0 && !this.#filter) return source;
    return {
      next: () => {
        for (let stream; !this.finished && (stream = source.next());) {
          if (timed && !this.#inRange(stream)) continue;
          if (stream.loss || (this.#tests.get(stream.eventClass) ?? this.#addTest(stream))(stream)) return stream;
        }
        return undefined;
      },
    };
  }

  /** What looks like a mistake in the options, judging by the events that have been seen. */
  doubts(): string[] {
    const names = [...this.#names];
    const unmatched = this.#globs.filter(({ matches }) => names.length > 0 && !names.some(matches));
    return [
      ...unmatched.map(({ text }) => `no event matches ${quote(text)}.${didYouMean(text, names)}`),
      ...this.#filterFits === false ? ["no event has the fields that the filter reads, with the types it needs"] : [],
    ];
  }

  #inRange(stream: Stream): boolean {
    const { time } = stream;
    const { begin, end } = this.#range ?? this.#anchor(time);
    this.finished = end !== undefined && time > end;
    return !this.finished && (begin === undefined || (stream.loss?.end ?? time) >= begin);
  }

  #anchor(first: bigint): { begin: bigint | undefined; end: bigint | undefined } {
    const [begin, end] = [this.#begin?.(first), this.#end?.(first)];
    if (begin !== undefined && end !== undefined && begin > end) throw new RangeError("begin is later than end");
    return this.#range = { begin, end };
  }

  #addTest({ eventClass, packet }: Stream): EventTest {
    this.#names.add(eventClass.name);
    let test = this.#globs.length === 0 || this.#globs.some(({ matches }) => matches(eventClass.name)) ? EVERY : NONE;
    if (test === EVERY && this.#filter) {
      test = compileEventFilter(this.#filter, eventClass, packet.trace) ?? NONE;
      this.#filterFits ||= test !== NONE;
    }
    this.#tests.set(eventClass, test);
    return test;
  }
}
