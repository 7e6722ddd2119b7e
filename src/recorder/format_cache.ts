/** Finds the number of a format with a few comparisons of pointers. */

/** How many formats a record function compares before it asks a map. */
export const CACHED_FORMATS = 4;

/** Once the cache is full, one miss in this many enters it. Formats in steady use get there, and seldom push others out. */
const ADMIT_EVERY = 61;

/** One recorder's latest formats. They are fields because engines read those faster than elements. */
export class FormatCache {
  format0 = "";
  format1 = "";
  format2 = "";
  format3 = "";
  id0 = -1;
  id1 = -1;
  id2 = -1;
  id3 = -1;
  readonly #known: ReadonlyMap<unknown, number>;
  #misses = 0;

  /** `known` has the thread's formats that need nothing done to their arguments. */
  constructor(known: ReadonlyMap<unknown, number>) {
    this.#known = known;
  }

  /** The number of a format that is not among the fields, or -1. */
  find(format: string): number {
    const id = this.#known.get(format);
    if (id === undefined) return -1;
    if (this.id3 >= 0 && ++this.#misses < ADMIT_EVERY) return id;
    this.#misses = 0;
    this.format3 = this.format2, this.id3 = this.id2;
    this.format2 = this.format1, this.id2 = this.id1;
    this.format1 = this.format0, this.id1 = this.id0;
    this.format0 = format, this.id0 = id;
    return id;
  }

  /** Forgets every format. */
  clear(): void {
    this.format0 =
      this.format1 =
      this.format2 =
      this.format3 =
        "";
    this.id0 =
      this.id1 =
      this.id2 =
      this.id3 =
        -1;
  }
}
