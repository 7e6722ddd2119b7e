/** The consumer's periodic work, folded into the one sleep of its loop. */

import { milliseconds } from "../platform/clock.ts";

/** Named deadlines. One that a turn of the loop does not ask about is forgotten. */
export class Timers {
  #previous = new Map<string, number>();
  #current = new Map<string, number>();

  /** True once every `period` milliseconds. A period of 0 is never due. */
  due(name: string, period: number): boolean {
    if (period <= 0) return false;
    const now = milliseconds();
    const deadline = Math.min(this.#previous.get(name) ?? Infinity, now + period);
    this.#current.set(name, deadline <= now ? now + period : deadline);
    return deadline <= now;
  }

  /** Makes the loop turn again within `delay` milliseconds. */
  within(delay: number): void {
    this.#current.set("", Math.min(this.#current.get("") ?? Infinity, milliseconds() + delay));
  }

  /** Ends a turn, and gives the milliseconds until the next deadline. */
  endTurn(): number {
    const next = Math.min(...this.#current.values());
    [this.#previous, this.#current] = [this.#current, new Map()];
    return Math.max(0, Math.ceil(next - milliseconds()));
  }
}
