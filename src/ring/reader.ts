/**
 * The reading end of a ring. Its invariants:
 *
 * 1. The reader never makes the writer wait, except in a channel that asked to block.
 * 2. Whatever is read from a sub-buffer counts only if the tail has not passed it afterwards.
 * 3. The open sub-buffer is read up to a mark, which counts only if the writer has neither switched nor come round to
 *    that mark again.
 * 4. All progress is in the ring's own cursor, so another thread or process can carry on from it.
 */

import { joinTime } from "../platform/clock.ts";
import { CURSOR_FIELDS, Descriptor, Descriptor64, Mark, Ring } from "./layout.ts";
import { type Cursor, type Fill, RingMemory } from "./ring.ts";

/** The committed contents of a sub-buffer. Times are nanoseconds on the events' clock. */
export interface Extent {
  readonly sequence: number;
  readonly tid: number;
  /** Whether the writer has left it. */
  readonly closed: boolean;
  /** Bytes from its start. */
  readonly end: number;
  /** The ring's totals of events before it and through it. */
  readonly beginEvents: number;
  readonly endEvents: number;
  readonly beginTime: bigint;
  readonly endTime: bigint;
  /** The ring's total of discards by its end. */
  readonly discarded: number;
}

/** A writer can lap a reader that was descheduled. A copy that is left with nothing is tried this often. */
export const COPY_TRIES = 20;

/** A time from its second and its nanoseconds modulo 2^32. */
export function fullTime(seconds: number, low: number): bigint {
  return joinTime(seconds, (low - Math.imul(seconds, 1e9)) >>> 0);
}

/** Reads one ring. */
export class RingReader {
  readonly ring: RingMemory;

  constructor(ring: RingMemory) {
    this.ring = ring;
  }

  /** The sequence number of the open sub-buffer. It is one before the tail in a ring that was never written. */
  head(): number {
    return Atomics.load(this.ring.words, Ring.HEAD);
  }

  /** The sequence number of the oldest intact sub-buffer. */
  tail(): number {
    // An addition, not a load: no earlier read of the ring's bytes may move below it.
    return Atomics.add(this.ring.words, Ring.TAIL, 0);
  }

  /** What the sub-buffer `sequence` holds, or undefined if it is overwritten or not yet open. */
  extent(sequence: number): Extent | undefined {
    const { ring } = this;
    const { words, doubles } = ring;
    const at = ring.descriptorOf(sequence);
    for (;;) {
      const behind = (this.head() - sequence) | 0;
      if (behind < 0 || behind >= ring.subbufCount) return undefined;
      const closed = behind > 0;
      const discarded = closed ? doubles[at / 2 + Descriptor64.DISCARDED] : ring.discarded();
      const commit = Atomics.load(words, Ring.COMMIT);
      const fill = closed ? this.#closedFill(at) : ring.fillAt(sequence, commit);
      if (!closed) {
        const since = (Atomics.add(words, Ring.COMMIT, 0) - commit) | 0;
        if (since >= Mark.COUNT / 2 || this.head() !== sequence) continue;
      }
      const tid = words[at + Descriptor.TID];
      const beginEvents = doubles[at / 2 + Descriptor64.BEGIN_EVENTS];
      const beginTime = fullTime(words[at + Descriptor.BEGIN_SECONDS], words[at + Descriptor.BEGIN_LOW]);
      if (!this.#intact(sequence)) return undefined;
      const { end, events: endEvents } = fill;
      const counts = [beginEvents, endEvents - beginEvents, discarded];
      if (end < 0 || end > ring.capacity || !counts.every((count) => Number.isSafeInteger(count) && count >= 0)) {
        throw new Error(`the ring's sub-buffer ${sequence >>> 0} is damaged`);
      }
      const endTime = fullTime(fill.seconds, fill.low);
      return { sequence, tid, closed, end, beginEvents, endEvents, beginTime, endTime, discarded };
    }
  }

  /** Copies an extent's bytes, from offset `from` on. False if they were overwritten meanwhile. */
  copy(extent: Extent, from: number, target: Uint8Array, at: number): boolean {
    const start = this.ring.startOf(extent.sequence);
    target.set(this.ring.data.subarray(start + from, start + extent.end), at);
    return this.#intact(extent.sequence);
  }

  /** Whether a writer in a live session may hold a time that it has not committed. */
  isBusy(): boolean {
    return Atomics.load(this.ring.words, Ring.BUSY) !== 0;
  }

  /** The progress that was last saved. */
  cursor(): Cursor {
    const at = cursorAt(Atomics.load(this.ring.words, Ring.CURSOR));
    return Object.fromEntries(CURSOR_FIELDS.map((name, index) => [name, this.ring.doubles[at + index]])) as Cursor;
  }

  /** Saves progress in one step, and gives the writer the sub-buffers before it. */
  save(cursor: Cursor): void {
    const { words, doubles } = this.ring;
    const other = words[Ring.CURSOR] ^ 1;
    doubles.set(CURSOR_FIELDS.map((name) => cursor[name]), cursorAt(other));
    Atomics.store(words, Ring.CURSOR, other);
    this.release(cursor);
  }

  /** Gives the writer the sub-buffers before a cursor that has been saved. */
  release({ sequence }: Cursor): void {
    const { words } = this.ring;
    if (Atomics.exchange(words, Ring.CONSUMED, sequence) !== sequence) Atomics.notify(words, Ring.CONSUMED);
  }

  /** A ring of its own with what this one holds now. The writer need not stop. */
  clone(): RingMemory {
    for (let tries = 1;; tries++) {
      const head = this.head();
      const last = this.extent(head);
      const copy = new RingMemory(this.ring.bytes.slice());
      const tail = this.tail();
      // The copied head, commit counter and marks are each of another moment. What was read before promises only events
      // that the copy has, and the tail from after it disowns those that were overwritten meanwhile.
      copy.words[Ring.HEAD] = head;
      copy.words[Ring.TAIL] = tail;
      if (last) {
        const mark = Ring.MARKS + (last.endEvents & (Mark.COUNT - 1)) * Mark.WORDS;
        copy.words[Ring.COMMIT] = last.endEvents;
        copy.words[mark + Mark.END] = copy.startOf(head) + last.end;
        copy.words[mark + Mark.SECONDS] = Number(last.endTime / 1_000_000_000n);
        copy.words[mark + Mark.LOW] = Number(BigInt.asIntN(32, last.endTime));
      }
      if (((head - tail) | 0) >= 0 || this.head() === head || tries === COPY_TRIES) return copy;
    }
  }

  /** Throws with the cause unless the header of a ring that no longer changes makes sense. */
  checked(): this {
    const { sequence, ...rest } = this.cursor();
    const numbers = [...Object.values(rest), sequence + 2 ** 31, this.ring.discarded()];
    if (!numbers.every((number) => Number.isSafeInteger(number) && number >= 0)) {
      throw new Error("its counters are damaged");
    }
    for (let back = 0; back < this.ring.subbufCount; back++) this.extent((this.head() - back) | 0);
    return this;
  }

  /** Lets a blocked writer run on for good, once nothing will read the ring again. */
  abandon(): void {
    Atomics.store(this.ring.words, Ring.CONSUMED, this.head() + 2 ** 30);
    Atomics.notify(this.ring.words, Ring.CONSUMED);
  }

  #closedFill(at: number): Fill {
    const { words, doubles } = this.ring;
    return {
      end: words[at + Descriptor.END],
      events: doubles[at / 2 + Descriptor64.END_EVENTS],
      seconds: words[at + Descriptor.END_SECONDS],
      low: words[at + Descriptor.END_LOW],
    };
  }

  #intact(sequence: number): boolean {
    return ((sequence - this.tail()) | 0) >= 0;
  }
}

function cursorAt(which: number): number {
  return (Ring.CURSORS + (which & 1) * Ring.CURSOR_WORDS) / 2;
}
