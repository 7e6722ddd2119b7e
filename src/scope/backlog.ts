/** The latest samples, in bounded memory, for any number of pages to read at their own pace. */

import type { Batch } from "./messages.ts";

/** Samples in time order, with a list of values for each channel. */
export interface Columns {
  readonly times: readonly number[];
  readonly values: readonly (readonly (number | null)[])[];
}

/** A source that is faster than this has neighbouring samples folded into one row. A short burst stays whole. */
const ROWS_PER_SECOND = 4000;
const BURST_ROWS = 500;
const MAX_BATCH_ROWS = 20_000;

/** The most numbers that are kept, and that one answer carries. A batch counts for a few more than it has. */
const MAX_KEPT = 2_000_000;
const MAX_ANSWER = 200_000;
const BATCH_OVERHEAD = 16;

/** The rows of a `Batch`. Folding keeps every extreme, the mean and the count. */
export function fold({ times, values }: Columns): number[] {
  const seconds = times[times.length - 1] - times[0];
  const step = Math.ceil(times.length / Math.min(MAX_BATCH_ROWS, Math.max(BURST_ROWS, seconds * ROWS_PER_SECOND)));
  const rows: number[] = [];
  for (let from = 0; from < times.length; from += step) {
    const to = Math.min(from + step, times.length);
    rows.push(times[to - 1], to - from);
    for (const channel of values) {
      let low = Infinity, high = -Infinity, sum = 0, count = 0;
      for (let index = from; index < to; index++) {
        const value = channel[index];
        if (value === null || !Number.isFinite(value)) continue;
        low = Math.min(low, value);
        high = Math.max(high, value);
        sum += value;
        count++;
      }
      if (count > 0) rows.push(low, sum / count, high);
      else rows.push(NaN, NaN, NaN);
    }
  }
  return rows;
}

/** Numbered batches. The oldest make room for new ones. */
export class Backlog {
  readonly #batches: Batch[] = [];
  #first = 0;
  #size = 0;

  add(key: string, columns: Columns): void {
    if (columns.times.length === 0) return;
    const batch = { key, rows: fold(columns) };
    this.#batches.push(batch);
    this.#size += sizeOf(batch);
    for (; this.#size > MAX_KEPT; this.#first++) this.#size -= sizeOf(this.#batches.shift()!);
  }

  /** Empties a source's batches. They keep their numbers. */
  forget(key: string): void {
    this.#batches.forEach((batch, index) => {
      if (batch.key !== key) return;
      this.#size -= batch.rows.length;
      this.#batches[index] = { key, rows: [] };
    });
  }

  /** The oldest batches that are numbered `since` or higher, and the number to go on from. */
  read(since: number): { batches: Batch[]; next: number } {
    const from = Math.min(Math.max(0, since - this.#first), this.#batches.length);
    let to = from;
    for (let size = 0; to < this.#batches.length && size < MAX_ANSWER; to++) size += sizeOf(this.#batches[to]);
    return { batches: this.#batches.slice(from, to), next: this.#first + to };
  }
}

function sizeOf({ rows }: Batch): number {
  return rows.length + BATCH_OVERHEAD;
}
