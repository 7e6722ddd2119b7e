/** Takes a snapshot of a session, from its live processes and from the remains of others. */

import type { SnapshotBounds } from "../control/protocol.ts";
import { listRegistrations } from "../control/registration.ts";
import { audienceOf, type Scope, warningsOf } from "../control/scope.ts";
import { PACKET_HEADER_SIZE } from "../ctf/packet.ts";
import { messageOf, quote } from "../model/errors.ts";
import { isRelay, modesOf, type SessionConfig } from "../model/state.ts";
import { dateStamp } from "../model/units.ts";
import { wallMilliseconds } from "../platform/clock.ts";
import { exists, fileStatus, listDirectory, makeDirectory, removeTree } from "../platform/files.ts";
import { collectEnded, dropRemains, listRemains } from "./collect.ts";
import { ensureTrace } from "./directory_sink.ts";
import { resolve, type SessionRef } from "./operations.ts";
import { requireOutput } from "./paths.ts";
import { readRingFiles } from "./read_ring_files.ts";
import { writeSnapshot } from "./snapshot.ts";

/** What overrides the session's snapshot output for one snapshot. */
export interface SnapshotRequest extends SnapshotBounds {
  readonly name?: string;
  readonly output?: string;
  readonly keep?: number;
}

/** The name of snapshots that are given none. */
const DEFAULT_NAME = "snapshot";

/** Takes a snapshot, and gives its directory. */
export async function snapshot(
  scope: Scope,
  ref: SessionRef,
  request: SnapshotRequest,
): Promise<{ directory: string; warnings: string[] }> {
  const session = resolve(scope.read(), ref);
  const defaults = session.snapshotOutput;
  const { output = defaults?.output, name = defaults?.name ?? DEFAULT_NAME, maxSize = defaults?.maxSize } = request;
  const { keep = defaults?.keep, last } = request;
  const about = `session ${quote(session.name)}`;
  if (session.output !== undefined) {
    throw new Error(`${about} writes its events out; only a snapshot session has snapshots`);
  }
  if (output === undefined) throw new Error(`${about} has no snapshot output: add one, or give this snapshot one`);
  if (!session.started) throw new Error(`${about} has never been started, so there is nothing to take`);
  if (maxSize && maxSize < 4 * PACKET_HEADER_SIZE) throw new RangeError(`${maxSize} bytes are too few for a snapshot`);
  requireOutput(output);

  const { store } = scope;
  const warnings = store ? await collectEnded(store) : [];
  const sources = store
    ? listRegistrations(store).filter(audienceOf(session)).length + listRemains(store, session, []).length
    : 1;
  const problem = isRelay(output) && await (await import("./relay/errands.ts")).checkRelay(output);
  if (problem) throw new Error(problem);
  const path = reserve(scope, session, output, name);
  const order = { output, path, last, maxSize: maxSize ? Math.floor(maxSize / Math.max(1, sources)) : undefined };
  const answers = await scope.ask({ type: "snapshot", session: session.id, ...order }, audienceOf(session));
  warnings.push(...warningsOf(answers));
  const taken = new Set(answers.replies.filter(({ value }) => value).map(({ process }) => process.instance));
  for (const remains of store ? listRemains(store, session, warnings, true) : []) {
    const { directory, manifest } = remains;
    if (taken.has(manifest.process.instance)) continue;
    taken.add(manifest.process.instance);
    await writeSnapshot(readRingFiles(directory, manifest, (message) => warnings.push(message)), session, order);
    const stopped = answers.silent.some(({ process }) => process.instance === manifest.process.instance);
    if (session.buffers === "pid" && !stopped) dropRemains(store!, session, remains);
  }
  if (taken.size === 0) warnings.push(`no process has recorded into ${about}, so the snapshot is empty`);
  if (!isRelay(output)) ensureTrace(`${output}/${path}/ust`, session);
  if (keep !== undefined && !isRelay(output)) prune(output, name, keep);
  return { directory: `${output}/${path}`, warnings };
}

/** Gives the snapshot a directory that no other has, even one of another session with the same output. */
function reserve(scope: Scope, session: SessionConfig, output: string, name: string): string {
  for (;;) {
    const number = scope.update((state) => resolve(state, session).snapshots++);
    const path = `${name}-${dateStamp(wallMilliseconds())}-${number}`;
    if (isRelay(output)) return path;
    if (exists(`${output}/${path}`)) continue;
    try {
      makeDirectory(`${output}/${path}`, modesOf(session).directory);
    } catch (error) {
      throw new Error(`cannot write a snapshot to ${output}: ${messageOf(error)}`);
    }
    return path;
  }
}

/** Removes all but the newest `keep` snapshots of one name. */
function prune(output: string, name: string, keep: number): void {
  const snapshots = listDirectory(output)
    .filter((entry) => entry.startsWith(name) && /^-\d{8}-\d{6}-\d+$/.test(entry.slice(name.length)))
    .filter((entry) => listDirectory(`${output}/${entry}`).every((inner) => inner === "ust"))
    .map((entry) => ({ entry, at: fileStatus(`${output}/${entry}`)?.changed ?? 0 }))
    .sort((a, b) => a.at - b.at || a.entry.localeCompare(b.entry, "en", { numeric: true }));
  for (const { entry } of snapshots.slice(0, -keep)) removeTree(`${output}/${entry}`);
}
