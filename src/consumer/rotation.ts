/** Rotation: every process leaves the current trace chunk, and the chunk becomes an archive. */

import type { ProcessInfo } from "../control/registration.ts";
import type { Scope } from "../control/scope.ts";
import { quote } from "../model/errors.ts";
import { sumCounts, totals } from "../model/ledger.ts";
import { isRelay, modesOf, type SessionConfig } from "../model/state.ts";
import { zonedStamp } from "../model/units.ts";
import { wallMilliseconds } from "../platform/clock.ts";
import { exists, makeDirectory, removeIfEmpty, rename } from "../platform/files.ts";
import { sleep } from "../platform/timers.ts";
import { collectEnded, listRemains } from "./collect.ts";
import { ensureTrace } from "./directory_sink.ts";
import { resolve, type SessionRef, survey } from "./operations.ts";
import { chunkDirectory, requireOutput, traceName, unarchivedTraces } from "./paths.ts";

/** How long a rotation may hold up the next. Its process may have died. */
const ARCHIVING_MS = 20_000;

/** A finished rotation. */
export interface Rotation {
  /** The number of the chunk that was archived. */
  readonly id: number;
  readonly archive: string;
  readonly warnings: string[];
}

/** Throws unless the session has a trace to rotate. */
export function checkRotatable({ name, output }: SessionConfig): void {
  if (output === undefined) throw new Error(`session ${quote(name)} writes no trace, so it cannot rotate`);
}

/** Whether a rotation is under way, and not one that was abandoned. */
export function isArchiving({ archiving = 0 }: SessionConfig): boolean {
  return archiving > wallMilliseconds();
}

/**
 * Archives the current chunk. `onBegin` is called once it is closed to new events. With `expected`, does nothing
 * unless that is still the current chunk, so that of several processes which find a rotation due, one carries it out.
 */
export async function rotateChunk(
  scope: Scope,
  ref: SessionRef,
  onBegin: (id: number) => void,
  expected?: number,
): Promise<Rotation | undefined> {
  // What a dead process left belongs to the chunk that it died in, and not to the next.
  const collected = scope.store ? await collectEnded(scope.store) : [];
  let closed: SessionConfig | undefined;
  while (!closed) {
    const session = resolve(scope.read(), ref);
    checkRotatable(session);
    requireOutput(session.output!);
    if (!session.started) throw new Error(`session ${quote(session.name)} has never been started, so it cannot rotate`);
    if (session.chunk.id !== (expected ?? session.chunk.id)) return undefined;
    if (isArchiving(session)) await sleep(10);
    else closed = close(scope, session);
  }
  const end = wallMilliseconds();
  const { id } = closed.chunk;
  // This process may be stopped for so long that another rotation takes over, whose state must then stand.
  const amend = (change: (session: SessionConfig) => unknown): void =>
    scope.update(({ sessions }) =>
      sessions.filter((session) => session.id === closed.id && session.chunk.id === id + 1).forEach(change)
    );
  try {
    onBegin(id);
    const { silent, warnings, counts } = await survey(scope, closed, true);
    const bytes = sumCounts(counts).bytes;
    amend((session) => session.chunk = { ...session.chunk, bytes });
    const uncollected = scope.store ? listRemains(scope.store, closed, []).map(({ manifest }) => manifest.process) : [];
    const archive = isRelay(closed.output)
      ? await (await import("./relay/errands.ts")).archiveChunk(closed, end, scope.store)
      : publish(closed, end, [...silent, ...uncollected]);
    return { id, archive, warnings: [...new Set([...collected, ...warnings])] };
  } finally {
    amend((session) => delete session.archiving);
  }
}

/** Begins the next chunk. Gives the session as it was, or undefined if another rotation came first. */
function close(scope: Scope, seen: SessionConfig): SessionConfig | undefined {
  const bytes = sumCounts(totals(scope.ledger.read(), seen.id)).bytes;
  return scope.update((state) => {
    const session = resolve(state, seen);
    if (session.chunk.id !== seen.chunk.id) return undefined;
    const before = { ...session };
    session.chunk = { id: seen.chunk.id + 1, begin: wallMilliseconds(), bytes };
    session.archiving = wallMilliseconds() + ARCHIVING_MS;
    return before;
  });
}

/** Moves the traces of closed chunks into an archive, which appears whole. Those of `unfinished` go into a later one. */
function publish(session: SessionConfig, end: number, unfinished: readonly ProcessInfo[]): string {
  const output = session.output!;
  const modes = modesOf(session);
  const { id, begin } = session.chunk;
  const draft = `${output}/archives/.${session.id}`;
  makeDirectory(`${draft}/ust`, modes.directory);
  const open = new Set(unfinished.map((process) => traceName(session, process)));
  const all = unarchivedTraces(session);
  // Even a process that never answers has left a chunk once it has written to a later one.
  const latest = new Map(all.map(({ name, chunk }) => [name, chunk]));
  const traces = all.filter(({ chunk, name }) => chunk <= id && (!open.has(name) || chunk < latest.get(name)!));
  for (const { chunk, name, directory } of traces) {
    rename(directory, `${draft}/ust/${name}${chunk === id ? "" : `-chunk-${chunk}`}`);
  }
  for (const chunk of new Set([id, ...traces.map((trace) => trace.chunk)])) {
    removeIfEmpty(chunkDirectory(output, chunk));
    if (chunk > 0) removeIfEmpty(`${output}/chunk-${chunk}`);
  }
  ensureTrace(`${draft}/ust`, session);
  const name = `${output}/archives/${zonedStamp(begin)}-${zonedStamp(end)}-${id}`;
  const archive = exists(name) ? `${name}-${session.id.slice(0, 8)}` : name;
  rename(draft, archive);
  return archive;
}
