/** The rings and classes in this process's own arena. */

import type { LocalProcess } from "../control/local_process.ts";
import type { ProcessInfo } from "../control/registration.ts";
import type { TraceOrigin } from "../ctf/metadata.ts";
import type { EventClass } from "../model/field.ts";
import type { SessionConfig } from "../model/state.ts";
import { releasePages } from "../platform/pages.ts";
import type { Block } from "../ring/blocks.ts";
import { BlockKind } from "../ring/layout.ts";
import { RingReader } from "../ring/reader.ts";
import { RingMemory } from "../ring/ring.ts";
import { localOrigin, type Source } from "./source.ts";

/** The consumer's view of its process. */
export class LiveSource implements Source {
  readonly process: ProcessInfo;
  readonly #local: LocalProcess;
  /** By the serial number of the block. */
  readonly #readers = new Map<number, RingReader>();

  constructor(local: LocalProcess) {
    this.#local = local;
    this.process = local.info;
  }

  origin(session: SessionConfig): TraceOrigin {
    return localOrigin(this.#local, session);
  }

  classes(): readonly EventClass[] {
    return this.#local.classes();
  }

  rings(): RingReader[] {
    return this.#local.blocks.list(BlockKind.CHANNEL).map((block) => this.#readerOf(block));
  }

  /** Retires the rings and queues that `inUse` does not name by key. It is called once they have been listed. */
  retireUnused(inUse: () => ReadonlySet<number>): void {
    const { blocks } = this.#local;
    // Listed first: a thread makes a block only after the state that calls for it, so none of these is too new.
    const [rings, queues] = [blocks.list(BlockKind.CHANNEL), blocks.list(BlockKind.TRIGGER)];
    const keys = inUse();
    for (const block of rings.filter(({ key }) => !keys.has(key))) {
      const reader = this.#readerOf(block);
      this.#readers.delete(block.serial);
      reader.abandon();
      // Its owner may not run again for long. The address stays its own, but the memory behind it can go now.
      releasePages(reader.ring.data);
      blocks.retire(block);
    }
    for (const block of queues.filter(({ key }) => !keys.has(key))) blocks.retire(block);
    blocks.sweep();
  }

  #readerOf(block: Block): RingReader {
    let reader = this.#readers.get(block.serial);
    if (!reader) {
      this.#readers.set(block.serial, reader = new RingReader(new RingMemory(this.#local.blocks.bytes(block))));
    }
    return reader;
  }
}
