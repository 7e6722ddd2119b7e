/**
 * A JSON file that many processes change, without a daemon and without losing an update.
 *
 * The lock is a directory holding one file, named by its holder's id and at random. The holder writes the new contents to that
 * file and renames it over the document, which commits and unlocks in one step. A waiter breaks a stale lock by
 * removing that one file, so a holder that was only slow finds nothing to rename, and starts again.
 */

import { codeOf, hasOtherFormat, messageOf } from "../model/errors.ts";
import { type Document, modesOf } from "../model/state.ts";
import { milliseconds, wallMilliseconds } from "../platform/clock.ts";
import {
  fileStatus,
  isMissing,
  listDirectory,
  makeDirectory,
  parentOf,
  readText,
  removeFile,
  removeIfEmpty,
  removeTree,
  rename,
  writeFile,
} from "../platform/files.ts";
import { processState } from "../platform/processes.ts";
import { randomHex } from "../platform/random.ts";
import { pid } from "../platform/runtime.ts";
import { pause } from "../platform/timers.ts";

/** A holder needs a millisecond or two. After this long it is taken to be dead or stopped. */
const STALE_MS = 1500;

/** A waiter's directory is removed only after this long, since one in another PID namespace may only seem to have ended. */
const ORPHAN_MS = 10_000;

/** A document cannot be used at all, whatever is asked of it. */
class StoreError extends Error {
  override name = "StoreError";
}

/** How to read one kind of document. */
export interface DocumentFormat<T> {
  /** What errors call it. */
  readonly name: string;
  empty(): T;
  /** Whether a parsed value of the right version has the right shape. */
  isSound(value: T): boolean;
  /** Whose file it is, given its new contents. */
  owner(value: T): { readonly group?: number };
}

/** A document in a file. */
export class FileDocument<T extends { readonly version: number }> implements Document<T> {
  readonly #path: string;
  readonly #format: DocumentFormat<T>;
  #cached: { text: string | undefined; value: T } | undefined;

  constructor(path: string, format: DocumentFormat<T>) {
    this.#path = path;
    this.#format = format;
  }

  /** The current value. It is the same object until the file changes, and must not be modified. */
  read(): T {
    const text = readText(this.#path);
    if (!this.#cached || this.#cached.text !== text) this.#cached = { text, value: this.#parse(text) };
    return this.#cached.value;
  }

  update<R>(change: (draft: T) => R): R {
    for (;;) {
      const held = this.#lock();
      try {
        const draft = this.#parse(readText(this.#path));
        const result = change(draft);
        if (this.#commit(held, draft)) return result;
      } finally {
        removeFile(held);
        removeIfEmpty(`${this.#path}.lock`);
      }
    }
  }

  #commit(held: string, value: T): boolean {
    try {
      writeFile(held, `${JSON.stringify(value)}\n`, modesOf(this.#format.owner(value)).file, "existing");
      rename(held, this.#path);
      return true;
    } catch (error) {
      if (isMissing(error)) return false;
      throw error;
    }
  }

  /** Takes the lock, and gives the path of the holder's file. */
  #lock(): string {
    const lock = `${this.#path}.lock`;
    const token = `${pid}-${randomHex(16)}`;
    const own = `${lock}-${token}`;
    const modes = modesOf(this.#format.owner(this.read()));
    removeOrphans(lock);
    makeDirectory(own, modes.directory);
    try {
      writeFile(`${own}/${token}`, "", modes.file);
      for (let holder: string | undefined, since = 0;; pause(1 + Math.random() * 4)) {
        try {
          // This fails while the directory in its way has a file in it.
          rename(own, lock);
          return `${lock}/${token}`;
        } catch (error) {
          if (codeOf(error) !== "ENOTEMPTY" && codeOf(error) !== "EEXIST") throw error;
        }
        const [current] = listDirectory(lock);
        if (current !== holder) [holder, since] = [current, milliseconds()];
        // Brief processes exit before they have waited that long, so the lock of one that ended would stay for good.
        else if (milliseconds() - since > STALE_MS || hasEnded(holder)) removeTree(holder ? `${lock}/${holder}` : lock);
      }
    } catch (error) {
      removeTree(own);
      throw error;
    }
  }

  #parse(text: string | undefined): T {
    const { name, empty, isSound } = this.#format;
    if (text === undefined) return empty();
    const damaged = (cause: string): Error =>
      new StoreError(`the ${name} ${this.#path} is damaged (${cause}); move it away to start afresh`);
    let value: T;
    try {
      value = JSON.parse(text);
    } catch (error) {
      throw damaged(messageOf(error));
    }
    const { version } = empty();
    if (value?.version > version) {
      throw new StoreError(
        `the ${name} ${this.#path} ${hasOtherFormat(value.version, version)}`,
      );
    }
    if (value?.version !== version || !isSound(value)) throw damaged("it lacks parts");
    return value;
  }
}

function hasEnded(token: string | undefined): boolean {
  const id = /^(\d+)-/.exec(token ?? "")?.[1];
  return id !== undefined && processState({ pid: Number(id) }) === "ended";
}

/** Removes the directories of processes that ended on their way to the lock. */
function removeOrphans(lock: string): void {
  const parent = parentOf(lock);
  for (const path of listDirectory(parent).map((name) => `${parent}/${name}`)) {
    if (!path.startsWith(`${lock}-`) || !hasEnded(path.slice(lock.length + 1))) continue;
    const made = fileStatus(path)?.changed ?? Infinity;
    if (wallMilliseconds() - made > ORPHAN_MS) removeTree(path);
  }
}
