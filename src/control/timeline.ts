/** The one timeline of a process: each thread's clock for events, and how that relates to the date. */

import type { SessionConfig } from "../model/state.ts";
import {
  alignedClock,
  type Clock,
  hasNativeClock,
  NANOSECONDS,
  nativeClock,
  SECONDS,
  wallMilliseconds,
  wallOffset,
} from "../platform/clock.ts";
import { bootId } from "../platform/processes.ts";
import type { Arena } from "../ring/arena.ts";
import { Header64 } from "../ring/layout.ts";

/** The wall clock is taken to have been set once it differs from what was measured by this many nanoseconds. */
const STEP = 2_000_000n;

/** One thread's view of the timeline. */
export class Timeline {
  readonly #arena: Arena;
  readonly #startedAt: number;
  #clock: Clock | undefined;

  /** `startedAt` is the date that the process started, in milliseconds. */
  constructor(arena: Arena, startedAt: number) {
    this.#arena = arena;
    this.#startedAt = startedAt;
  }

  /** The clock of events, for this thread. */
  get clock(): Clock {
    if (this.#clock) return this.#clock;
    const offset = this.#offset();
    return this.#clock = (offset & 1n) === 1n && hasNativeClock() ? nativeClock() : alignedClock(offset);
  }

  /** Notices when the wall clock has been set, so that threads which join later still find the process's timeline. */
  followWallClock(): void {
    const offset = this.#offset();
    const { words, read } = this.clock;
    read();
    const drift =
      BigInt(Math.round(wallMilliseconds() - words[SECONDS] * 1e3 - words[NANOSECONDS] / 1e6)) * 1_000_000n - offset;
    if (drift > -STEP && drift < STEP) return;
    const measured = wallOffset(this.clock) & ~1n | offset & 1n;
    if (measured - offset > STEP / 2n || offset - measured > STEP / 2n) {
      Atomics.store(this.#arena.header64, Header64.CLOCK_OFFSET, measured);
    }
  }

  /** The wall clock minus the events' clock. All processes of a session use the session's, if they share its clock. */
  clockOffset(session?: SessionConfig): bigint {
    const offset = this.#offset();
    return (offset & 1n) === 1n && session?.clock && session.clock.boot === bootId()
      ? BigInt(session.clock.offset)
      : offset;
  }

  #offset(): bigint {
    const { header64 } = this.#arena;
    if (Atomics.load(header64, Header64.CLOCK_OFFSET) === 0n) {
      const offset = hasNativeClock() ? wallOffset(nativeClock()) | 1n : BigInt(this.#startedAt - 1000) * 1_000_000n;
      Atomics.compareExchange(header64, Header64.CLOCK_OFFSET, 0n, offset);
    }
    return Atomics.load(header64, Header64.CLOCK_OFFSET);
  }
}
