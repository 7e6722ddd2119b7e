/** What a process does with each session as it exits: leaves its counts, and its history where that is kept. */

import type { LocalProcess } from "../control/local_process.ts";
import { type ChannelCounts, report, retire, sumChannels, sumCounts } from "../model/ledger.ts";
import { removeIfEmpty, removeTree } from "../platform/files.ts";
import type { Recording } from "./recording.ts";
import { ringDirectories, RingFiles } from "./ring_files.ts";

/** What has been added to the ledger for good. Exit handlers may record more, so a process can depart more than once. */
const retired = new WeakMap<Recording, ChannelCounts>();

/** Settles a flushed recording. Unless `final`, the process may yet live on, and keeps its files. */
export function depart(local: LocalProcess, recording: Recording, shared: boolean, final: boolean): void {
  const { session } = recording;
  const { store, info } = local;
  const streams = recording.streams();
  const history = shared && session.output === undefined && session.buffers !== "pid" && streams.length > 0;
  if (history && !streams.every(({ reader }) => reader.ring.mapped)) {
    const files = new RingFiles(ringDirectories(store, session)[0], local, session);
    local.classes().forEach((eventClass, id) => files.addClass(id, eventClass));
    for (const { reader } of streams) if (!reader.ring.mapped) files.save(reader);
  }
  const leaving = final && !history;
  const counts = recording.counts();
  const added = sumChannels([counts, retired.get(recording) ?? []], [1, -1]);
  if (shared && Object.values(sumCounts(added)).some((count) => count !== 0)) {
    store!.ledger.update((ledger) => {
      report(ledger, session.id, info.instance, added);
      if (leaving) retire(ledger, session.id, info.instance);
    });
  }
  if (!leaving) return;
  retired.set(recording, counts);
  removeOwnRingFiles(local, recording);
}

/** Removes this process's ring files for a session. */
export function removeOwnRingFiles(local: LocalProcess, { session }: Recording): void {
  for (const parent of ringDirectories(local.store, session)) {
    removeTree(`${parent}/${local.info.instance}`);
    removeIfEmpty(parent);
  }
}
