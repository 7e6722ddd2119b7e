/**
 * The files that let one process's part in one session outlive it. They need nothing else to become a trace.
 *
 * ```text
 * INSTANCE/trace.json     the format's version, the process, the session and the clock
 * INSTANCE/class-N.json   an event class, written before its first event
 * INSTANCE/ring-N         a ring, laid out as in ring/layout.ts
 * ```
 */

import type { LocalProcess } from "../control/local_process.ts";
import type { ProcessInfo } from "../control/registration.ts";
import type { Store } from "../control/store.ts";
import type { TraceOrigin } from "../ctf/metadata.ts";
import { contextField } from "../model/context.ts";
import { messageOf } from "../model/errors.ts";
import { checkEventClass } from "../model/event_class.ts";
import type { EventClass } from "../model/field.ts";
import { LIMITS } from "../model/limits.ts";
import { parseLogLevel } from "../model/loglevel.ts";
import { checkName } from "../model/names.ts";
import { modesOf, type SessionConfig } from "../model/state.ts";
import { fs } from "../platform/builtins.ts";
import { listDirectory, makeDirectory, readText, removeFile, replaceText } from "../platform/files.ts";
import { mapFile } from "../platform/pages.ts";
import { ownId } from "../platform/processes.ts";
import { allowedPath } from "../platform/runtime.ts";
import { RING_VERSION } from "../ring/layout.ts";
import { RingReader } from "../ring/reader.ts";
import { RingMemory } from "../ring/ring.ts";
import { localOrigin, type Source } from "./source.ts";

const MAKE_TRIES = 5;

/** What `trace.json` holds. */
export interface Manifest {
  readonly ringtail: number;
  readonly process: ProcessInfo;
  readonly session: SessionConfig;
  readonly origin: TraceOrigin;
}

/** Where in the store a process leaves its rings when it cannot use the session's own directory. */
export function storedRingFiles(store: Store, session: { readonly id: string }): string {
  return `${store.directory}/buffers/${session.id}`;
}

/** The directories that may hold a session's ring files, of those that this thread may use. The best is first. */
export function ringDirectories(store: Store | undefined, session: SessionConfig): string[] {
  const all = new Set([session.ringFiles, store && storedRingFiles(store, session)]);
  return [...all].filter((parent): parent is string => parent !== undefined && allowedPath(parent));
}

/** Writes this process's files for one session. Any of its threads may, at once. */
export class RingFiles {
  readonly directory: string;
  readonly #mode: number;
  readonly #classes = new Set<number>();

  /** Makes the directory under `parent`. Throws if it cannot. */
  constructor(parent: string, local: LocalProcess, session: SessionConfig) {
    const modes = modesOf(session);
    this.directory = `${parent}/${local.info.instance}`;
    this.#mode = modes.file;
    // A process that leaves removes `parent` if it is empty, as it is until the last of these steps.
    for (let tries = 1;; tries++) {
      try {
        makeDirectory(parent, modes.directory);
        if (!isTrusted(parent, session)) throw new Error(`${parent} belongs to another user`);
        makeDirectory(this.directory, modes.directory);
        break;
      } catch (error) {
        if (tries === MAKE_TRIES) throw error;
      }
    }
    const manifest: Manifest = {
      ringtail: RING_VERSION,
      process: local.info,
      session,
      origin: localOrigin(local, session),
    };
    this.#writeOnce("trace.json", manifest);
  }

  /** Makes sure that a class is described. */
  addClass(id: number, eventClass: EventClass): void {
    if (!this.#classes.has(id)) this.#writeOnce(`class-${id}.json`, eventClass);
    this.#classes.add(id);
  }

  /** Puts a new file behind the pages of a ring. */
  map(pages: Uint8Array, stream: number): void {
    const path = `${this.directory}/ring-${stream}`;
    fs().writeFileSync(path, "", { mode: this.#mode });
    try {
      fs().chmodSync(path, this.#mode);
      mapFile(pages, path);
    } catch (error) {
      removeFile(path);
      throw error;
    }
  }

  /** Copies a ring that has no file behind it. */
  save(reader: RingReader): void {
    const ring = reader.clone();
    const draft = `${this.directory}/.ring-${ring.stream}`;
    fs().writeFileSync(draft, ring.bytes, { mode: this.#mode });
    fs().chmodSync(draft, this.#mode);
    fs().renameSync(draft, `${this.directory}/ring-${ring.stream}`);
  }

  #writeOnce(name: string, value: unknown): void {
    const path = `${this.directory}/${name}`;
    if (!fs().existsSync(path)) replaceText(path, JSON.stringify(value), this.#mode);
  }
}

/** Whether `parent` is the user's own. Anyone can make a directory in a place such as /dev/shm. */
export function isTrusted(parent: string, session: SessionConfig): boolean {
  if (session.shmPath !== undefined || session.group !== undefined) return true;
  const status = fs().lstatSync(parent, { throwIfNoEntry: false });
  const user = ownId("uid") ?? 0;
  return status !== undefined && status.isDirectory() &&
    (status.uid === user || user === 0 && (status.mode & 0o077) === 0);
}

/** The manifest in `directory`, if it has one. Throws with the cause if it cannot be used. */
export function readManifest(directory: string): Manifest | undefined {
  return parseFile(`${directory}/trace.json`, (manifest: Manifest) => {
    const { ringtail, process, session, origin } = manifest;
    if (ringtail !== RING_VERSION) {
      throw new Error(`it has format ${ringtail}, and this Ringtail reads format ${RING_VERSION}`);
    }
    const sound = [process.instance, session.id].every((id) => /^[\da-f]{16}$/.test(id)) &&
      [process.pid, origin.pid].every(Number.isSafeInteger) && /^-?\d{1,19}$/.test(origin.clockOffset) &&
      [process.name, session.name, origin.hostname, origin.procname].every((text) => typeof text === "string");
    if (!sound) throw new Error("it lacks parts");
    for (const { name, contexts } of session.channels) {
      checkName("channel", name);
      contexts.forEach(contextField);
    }
    return manifest;
  });
}

/** The source that the files in `directory` make. A file that is damaged is left out, and `onDamage` is told why. */
export function readRingFiles(directory: string, manifest: Manifest, onDamage: (message: string) => void): Source {
  const classes: (EventClass | undefined)[] = [];
  const rings: RingReader[] = [];
  for (const name of listDirectory(directory)) {
    const path = `${directory}/${name}`;
    const id = Number(/^class-(\d+)\.json$/.exec(name)?.[1]);
    try {
      if (id < LIMITS.classes) {
        classes[id] = parseFile(
          path,
          (found: EventClass) => checkEventClass(found.name, parseLogLevel(found.loglevel), found.fields),
        );
      } else if (/^ring-\d+$/.test(name)) {
        rings.push(...readRing(path));
      }
    } catch (error) {
      onDamage(messageOf(error));
    }
  }
  return { process: manifest.process, origin: () => manifest.origin, classes: () => classes, rings: () => rings };
}

function readRing(path: string): RingReader[] {
  const bytes = new Uint8Array(fs().readFileSync(path));
  // The magic number is written last, so a file without one is a ring whose maker was killed before it had an event.
  if (bytes.subarray(0, 4).every((byte) => byte === 0)) return [];
  return [naming(path, () => new RingReader(new RingMemory(bytes)).checked())];
}

function parseFile<T>(path: string, check: (value: T) => T): T | undefined {
  const text = readText(path);
  return text === undefined ? undefined : naming(path, () => check(JSON.parse(text)));
}

function naming<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new Error(`cannot use ${path}: ${messageOf(error)}`);
  }
}
