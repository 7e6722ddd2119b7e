/** One process's part in one session: drains its streams into the session's output, whatever becomes of that. */

import { uuidFrom } from "../ctf/packet.ts";
import { messageOf, quote } from "../model/errors.ts";
import { type ChannelCounts, sumCounts } from "../model/ledger.ts";
import { type ChannelConfig, modesOf, type SessionConfig } from "../model/state.ts";
import { DirectorySink } from "./directory_sink.ts";
import { chunkDirectory, traceName } from "./paths.ts";
import { type Sink, StreamLost } from "./sink.ts";
import { outletOf, type Source, streamsOf } from "./source.ts";
import type { Outlet, Stream } from "./stream.ts";

/** How much of a channel to drain: nothing, its closed sub-buffers, or all. */
export type Depth = "none" | "closed" | "all";

/** What a recording tells its host. */
export interface RecordingHooks {
  onPacket?(): void;
  onProblem?(message: string): void;
}

/** A session being recorded from a source. */
export class Recording {
  /** Why the output last failed, until it works again. */
  problem: string | undefined;
  readonly #source: Source;
  readonly #hooks: RecordingHooks;
  #session: SessionConfig;
  #chunk: number;
  #sink: Sink | undefined;
  #outlet: Outlet | undefined;
  /** Whether the current chunk should have a trace of this process even if it has no event. */
  #tookPart = false;

  constructor(source: Source, session: SessionConfig, hooks: RecordingHooks = {}) {
    this.#source = source;
    this.#session = session;
    this.#hooks = hooks;
    // An earlier consumer may have left streams open in a chunk that the session has since moved on from.
    const begun = this.streams().map(({ reader }) => reader.cursor()).find((cursor) => cursor.fileSize > 0);
    this.#chunk = begun?.chunk ?? session.chunk.id;
  }

  get session(): SessionConfig {
    return this.#session;
  }

  /** The session's streams in this process. */
  streams(): Stream[] {
    return streamsOf(this.#source, this.#session);
  }

  /** Follows a change of the session. `recorded` says whether it now records this process. */
  update(session: SessionConfig, recorded: boolean): void {
    const stopped = this.#session.active && !session.active;
    this.#session = session;
    this.#outlet = undefined;
    if (stopped || session.chunk.id !== this.#chunk) this.#drainAll();
    if (session.chunk.id !== this.#chunk) {
      this.#sink?.rotate(session.chunk.id);
      this.#chunk = session.chunk.id;
      this.#tookPart = false;
      for (const stream of this.streams()) stream.restart(false);
    }
    this.#tookPart ||= recorded;
  }

  /** Sends what `depthOf` asks of each channel. What the output refuses stays in its ring. */
  drain(depthOf: (channel: ChannelConfig) => Depth): void {
    if (this.#session.output === undefined) return;
    for (const stream of this.streams()) {
      const depth = depthOf(stream.channel);
      if (depth !== "none") this.#drainStream(stream, depth === "all");
    }
  }

  /** Resolves once every event so far is in the output, or with `last` is counted as lost by it. */
  flush(last: boolean): Promise<void> {
    this.#drainAll();
    if (last && this.problem !== undefined) {
      for (const stream of this.streams()) stream.giveUp();
    }
    return Promise.resolve();
  }

  /** Empties the rings and the current chunk. */
  clear(): void {
    for (const stream of this.streams()) stream.clear();
    if (this.#session.output !== undefined) this.#open().sink.clear();
  }

  /** What has become of each channel's events. */
  counts(): ChannelCounts {
    const streams = this.streams();
    return this.#session.channels.map((_, index) =>
      sumCounts(streams.filter((stream) => stream.index === index).map((stream) => stream.counts()))
    );
  }

  #drainAll(): void {
    if (this.#session.output === undefined) return;
    this.problem = undefined;
    this.drain(() => "all");
    if (this.#tookPart) this.#attempt(() => this.#open().describe());
  }

  #drainStream(stream: Stream, unfinished: boolean): void {
    this.#attempt(() => {
      try {
        stream.drain(this.#open(), unfinished);
      } catch (error) {
        if (!(error instanceof StreamLost)) throw error;
        this.#report(`${error.message}; its events count as discarded, and the stream begins again`);
        stream.restart(true);
        stream.drain(this.#open(), unfinished);
      }
    });
  }

  #attempt(write: () => void): void {
    try {
      write();
    } catch (error) {
      this.problem = `cannot write to ${this.#session.output}: ${messageOf(error)}`;
      this.#report(`${this.problem}; events are discarded, and counted, while that lasts`);
    }
  }

  #report(message: string): void {
    this.#hooks.onProblem?.(`session ${quote(this.#session.name)}: ${message}`);
  }

  #open(): Outlet {
    const session = this.#session;
    const { process } = this.#source;
    this.#sink ??= new DirectorySink(
      uuidFrom(session.id + process.instance),
      (chunk) => `${chunkDirectory(session.output!, chunk)}/${traceName(session, process)}`,
      this.#chunk,
      modesOf(session),
    );
    return this.#outlet ??= outletOf(this.#source, session, this.#sink, this.#hooks.onPacket);
  }
}
