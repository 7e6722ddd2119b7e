/** A list in shared memory that gives each distinct text one number and a few shared words, in every thread alike. */

import type { Arena } from "./arena.ts";
import { Entry, Header } from "./layout.ts";

/** What a registry holds for one text. */
export interface Registered {
  /** Its place in the list, from 0. */
  readonly id: number;
  readonly text: string;
  /** `Entry.CELL_COUNT` shared words. */
  readonly cells: Int32Array;
}

/** One thread's view of a registry. Entries are only ever appended, by compare-and-swap on the last link. */
export class Registry {
  readonly #arena: Arena;
  readonly #limit: number;
  readonly #entries: Registered[] = [];
  readonly #byText = new Map<string, Registered>();
  /** The link that the last known entry holds. */
  #link: Int32Array;

  constructor(arena: Arena, kind: number, limit: number) {
    this.#arena = arena;
    this.#limit = limit;
    this.#link = arena.header.subarray(Header.REGISTRIES + kind);
  }

  /** Every entry so far, by id. */
  entries(): readonly Registered[] {
    for (let address; (address = Atomics.load(this.#link, Entry.NEXT)) !== 0;) {
      const words = this.#arena.words(address, Entry.WORDS);
      const text = this.#arena.getText(words[Entry.TEXT]);
      const entry = { id: this.#entries.length, text, cells: words.subarray(Entry.CELLS) };
      this.#entries.push(entry);
      this.#byText.set(text, entry);
      this.#link = words;
    }
    return this.#entries;
  }

  /** The entry for `text`, made with `cells` as its first words if it is new, or undefined when the registry is full. */
  intern(text: string, cells: readonly number[] = []): Registered | undefined {
    // What is read back has been through UTF-8, which has no lone surrogates.
    const key = text.toWellFormed();
    for (;;) {
      const full = this.entries().length >= this.#limit;
      const known = this.#byText.get(key);
      if (known || full) return known;
      const address = this.#arena.allocate(Entry.WORDS * 4);
      const words = this.#arena.words(address, Entry.WORDS).fill(0);
      words[Entry.TEXT] = this.#arena.putText(key);
      words.set(cells, Entry.CELLS);
      if (Atomics.compareExchange(this.#link, Entry.NEXT, 0, address) !== 0) {
        this.#arena.freeText(words[Entry.TEXT]);
        this.#arena.free(address, Entry.WORDS * 4);
      }
    }
  }
}
