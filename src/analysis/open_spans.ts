/** Remembers spans from their begin to their end, in bounded memory. */

/** A generation is full at this many spans, or when their events have this many bytes. */
const GENERATION_SPANS = 16_384;
const GENERATION_BYTES = 4 << 20;

/**
 * Spans by id, in two generations. When the newer fills, the spans that are still in the older are given up. So a long
 * span is forgotten only if very many others stay open after it.
 */
export class OpenSpans<T extends { readonly bytes: number }> {
  #older = new Map<bigint, T>();
  #newer = new Map<bigint, T>();
  #bytes = 0;
  readonly #giveUp: (span: T) => void;

  /** `giveUp` gets each span that is forgotten before its end. */
  constructor(giveUp: (span: T) => void) {
    this.#giveUp = giveUp;
  }

  /** Remembers a span. */
  add(id: bigint, span: T): void {
    const same = this.take(id);
    if (same) this.#giveUp(same);
    if (this.#newer.size >= GENERATION_SPANS || this.#bytes >= GENERATION_BYTES) {
      for (const old of this.#older.values()) this.#giveUp(old);
      [this.#older, this.#newer, this.#bytes] = [this.#newer, new Map(), 0];
    }
    this.#newer.set(id, span);
    this.#bytes += span.bytes;
  }

  /** The open span with this id. */
  get(id: bigint): T | undefined {
    return this.#newer.get(id) ?? this.#older.get(id);
  }

  /** The open span with this id, which is then no longer open. */
  take(id: bigint): T | undefined {
    const span = this.get(id);
    if (span && this.#newer.delete(id)) this.#bytes -= span.bytes;
    else if (span) this.#older.delete(id);
    return span;
  }

  /** The spans that are open, oldest first. */
  values(): T[] {
    return [...this.#older.values(), ...this.#newer.values()];
  }
}
