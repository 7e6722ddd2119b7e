/** This process as each of its threads sees it through the arena: who it is, its clock, its classes and its rules. */

import type { EventClass } from "../model/field.ts";
import { emptyLedger, type Ledger } from "../model/ledger.ts";
import { LIMITS } from "../model/limits.ts";
import { emptyState, type SessionConfig, type State, TRACKED } from "../model/state.ts";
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
import { randomHex } from "../platform/files.ts";
import { bootId, ownId, ownIdentity, processName } from "../platform/processes.ts";
import { allowedPath, env, mainModule } from "../platform/runtime.ts";
import type { Arena } from "../ring/arena.ts";
import { BlockTable } from "../ring/blocks.ts";
import { SharedDocument } from "../ring/document.ts";
import { DocumentKind, Header, Header64, RegistryKind } from "../ring/layout.ts";
import { type Registered, Registry } from "../ring/registry.ts";
import { type ThreadInfo, ThreadTable } from "../ring/threads.ts";
import type { ProcessInfo } from "./registration.ts";
import { findHome, Store, storeDirectory } from "./store.ts";

/** What the first thread learns from the environment, for all threads. */
export interface Settings {
  readonly info: ProcessInfo;
  readonly main: string;
  /** The date that the process started, in milliseconds. */
  readonly startedAt: number;
  /** The session store's directory, unless RINGTAIL=off or permissions keep the process out of it. */
  readonly store?: string;
  /** RINGTAIL=on. */
  readonly eager: boolean;
  readonly allowBlocking: boolean;
}

/** The cell of a class that says whether it is enabled: 0 for no, or else the generation of the rules to check. */
export const FLAG = 0;

/** How many names of loggers a process lists. */
const MAX_LOGGERS = 4096;

/** The wall clock is taken to have been set once it differs from what was measured by this many nanoseconds. */
const STEP = 2_000_000n;

/** One thread's handle on the process. */
export class LocalProcess {
  readonly arena: Arena;
  readonly threads: ThreadTable;
  readonly blocks: BlockTable;
  /** This thread. */
  readonly self: ThreadInfo;
  readonly settings: Settings;
  readonly info: ProcessInfo;
  readonly store: Store | undefined;
  /** The part of the store's state that this process follows, and the state of its private sessions. */
  readonly shared: SharedDocument<State>;
  readonly private: SharedDocument<State>;
  readonly ledger: SharedDocument<Ledger>;
  readonly loggers: Registry;
  readonly #classes: Registry;
  readonly #parsed: EventClass[] = [];
  #clock: Clock | undefined;

  /** Joins the calling thread to an arena. In a new arena, it reads the environment for all. */
  constructor(arena: Arena) {
    this.arena = arena;
    this.threads = new ThreadTable(arena);
    this.blocks = new BlockTable(arena, this.threads);
    this.self = this.threads.join();
    const settings = new SharedDocument<Partial<Settings>>(arena, DocumentKind.PROCESS, () => ({}));
    if (!settings.read().info) settings.update((draft) => Object.assign(draft, readSettings()));
    this.settings = settings.read() as Settings;
    this.info = this.settings.info;
    this.store = this.settings.store === undefined ? undefined : new Store(this.settings.store);
    this.shared = new SharedDocument(arena, DocumentKind.SHARED, emptyState);
    this.private = new SharedDocument(arena, DocumentKind.PRIVATE, emptyState);
    this.ledger = new SharedDocument(arena, DocumentKind.LEDGER, emptyLedger);
    this.loggers = new Registry(arena, RegistryKind.NAMES, MAX_LOGGERS);
    this.#classes = new Registry(arena, RegistryKind.CLASSES, LIMITS.classes);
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
      Atomics.store(this.arena.header64, Header64.CLOCK_OFFSET, measured);
    }
  }

  /** The wall clock minus the events' clock. All processes of a session use the session's, if they share its clock. */
  clockOffset(session?: SessionConfig): bigint {
    const offset = this.#offset();
    return (offset & 1n) === 1n && session?.clock && session.clock.boot === bootId()
      ? BigInt(session.clock.offset)
      : offset;
  }

  /** Gives a class its id and its flag. Throws when there are too many. */
  declare(eventClass: EventClass): Registered {
    const entry = this.#classes.intern(JSON.stringify(eventClass), [1]);
    if (!entry) throw new RangeError(`a process has at most ${LIMITS.classes} tracepoints`);
    return entry;
  }

  /** Every class that any thread has declared, by id. */
  classes(): readonly EventClass[] {
    for (const { text } of this.#classes.entries().slice(this.#parsed.length)) this.#parsed.push(JSON.parse(text));
    return this.#parsed;
  }

  /** Makes every probe in every thread look at the rules again before its next event. */
  markRulesChanged(): void {
    const generation = Atomics.add(this.arena.header, Header.GENERATION, 1) + 1;
    for (const { cells } of this.#classes.entries()) Atomics.store(cells, FLAG, generation);
    Atomics.notify(this.arena.header, Header.GENERATION);
  }

  /** Applies the store's state. With `first`, only if no state has been applied, since it may be older than one that has. */
  adopt(state: State, first = false): void {
    const { revision } = this.shared.read();
    if (revision === state.revision || first && revision !== "") return;
    const sessions = state.sessions.filter(({ id, recorder }) => !recorder || this.info.recordedBy?.includes(id));
    this.shared.update((draft) => {
      if (!first || draft.revision === "") Object.assign(draft, state, { sessions });
    });
    this.markRulesChanged();
  }

  /** Whether a session is recording this process's events. */
  isRecordedBy({ active, trackers }: SessionConfig): boolean {
    return active &&
      TRACKED.every((kind) => trackers[kind]?.includes((kind === "pid" ? this.info.pid : ownId(kind)) ?? -1) ?? true);
  }

  #offset(): bigint {
    const { header64 } = this.arena;
    if (Atomics.load(header64, Header64.CLOCK_OFFSET) === 0n) {
      const offset = hasNativeClock()
        ? wallOffset(nativeClock()) | 1n
        : BigInt(this.settings.startedAt - 1000) * 1_000_000n;
      Atomics.compareExchange(header64, Header64.CLOCK_OFFSET, 0n, offset);
    }
    return Atomics.load(header64, Header64.CLOCK_OFFSET);
  }
}

function readSettings(): Settings {
  const setting = env("RINGTAIL")?.toLowerCase();
  const home = setting === "off" ? undefined : findHome();
  const store = home === undefined ? undefined : storeDirectory(home);
  return {
    info: {
      ...ownIdentity(),
      instance: randomHex(16),
      name: processName(),
      recordedBy: env("RINGTAIL_RECORD")?.split(","),
    },
    main: mainModule(),
    startedAt: Math.floor(Math.min(wallMilliseconds(), performance.timeOrigin)),
    store: store !== undefined && allowedPath(store) ? store : undefined,
    eager: setting === "on",
    allowBlocking: env("RINGTAIL_ALLOW_BLOCKING") !== undefined,
  };
}
