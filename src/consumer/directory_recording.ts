/** One process's part in a session that has no relay: drains its streams into files, whatever becomes of those. */

import { uuidFrom } from "../ctf/packet.ts";
import { messageOf } from "../model/errors.ts";
import { type ChannelConfig, modesOf, type SessionConfig } from "../model/state.ts";
import { DirectorySink } from "./directory_sink.ts";
import { chunkDirectory, requireOutput, traceName } from "./paths.ts";
import { type Depth, Recording, type RecordingHooks } from "./recording.ts";
import { type Sink, StreamLost } from "./sink.ts";
import { outletOf, type Source } from "./source.ts";
import type { Outlet, Stream } from "./stream.ts";

/** A session being recorded from a source into a directory, or into none. */
export class DirectoryRecording extends Recording {
  #chunk: number;
  #sink: Sink | undefined;
  #outlet: Outlet | undefined;
  /** Whether the current chunk should have a trace of this process even if it has no event. */
  #tookPart = false;

  constructor(source: Source, session: SessionConfig, hooks: RecordingHooks = {}) {
    super(source, session, hooks);
    // An earlier consumer may have left streams open in a chunk that the session has since moved on from.
    const begun = this.streams().map(({ reader }) => reader.cursor()).find((cursor) => cursor.fileSize > 0);
    this.#chunk = begun?.chunk ?? session.chunk.id;
  }

  update(session: SessionConfig, recorded: boolean): void {
    const stopped = this.session.active && !session.active;
    this.session = session;
    this.#outlet = undefined;
    if (stopped || session.chunk.id !== this.#chunk) this.#drainAll();
    if (session.chunk.id !== this.#chunk) {
      this.#sink?.rotate(session.chunk.id);
      this.#chunk = session.chunk.id;
      this.#tookPart = false;
      for (const stream of this.streams()) stream.restart(false);
    }
    // From now on the output is a trace, however soon the process is killed.
    if (recorded && !this.#tookPart && session.output !== undefined) this.#attempt(() => this.#open().describe());
    this.#tookPart ||= recorded;
  }

  drain(depthOf: (channel: ChannelConfig) => Depth): void {
    if (this.session.output === undefined) return;
    for (const stream of this.streams()) {
      const depth = depthOf(stream.channel);
      if (depth !== "none") this.#drainStream(stream, depth === "all");
    }
  }

  flush(last: boolean): Promise<void> {
    this.#drainAll();
    if (last && this.failure !== undefined) {
      for (const stream of this.streams()) stream.giveUp();
    }
    return Promise.resolve();
  }

  clear(): void {
    for (const stream of this.streams()) stream.clear();
    if (this.session.output !== undefined) {
      this.#open();
      this.#sink!.clear();
    }
  }

  #drainAll(): void {
    if (this.session.output === undefined) return;
    this.failure = undefined;
    this.drain(() => "all");
    if (this.#tookPart) this.#attempt(() => this.#open().describe());
  }

  #drainStream(stream: Stream, unfinished: boolean): void {
    this.#attempt(() => {
      try {
        stream.drain(this.#open(), unfinished);
      } catch (error) {
        if (!(error instanceof StreamLost)) throw error;
        this.report(`${error.message}; its events count as discarded, and the stream begins again`);
        if (error.events === undefined) stream.restart(true);
        else stream.restartFile(error.events);
        stream.drain(this.#open(), unfinished);
      }
    });
  }

  #attempt(write: () => void): void {
    try {
      write();
    } catch (error) {
      this.failure = `cannot write to ${this.session.output}: ${messageOf(error)}`;
      this.report(`${this.failure}; events are discarded, and counted, while that lasts`);
    }
  }

  #open(): Outlet {
    const session = this.session;
    const { process } = this.source;
    if (!this.#sink) requireOutput(session.output!);
    this.#sink ??= new DirectorySink(
      uuidFrom(session.id + process.instance),
      (chunk) => `${chunkDirectory(session.output!, chunk)}/${traceName(session, process)}`,
      this.#chunk,
      modesOf(session),
    );
    return this.#outlet ??= outletOf(this.source, session, this.#sink, this.hooks.onPacket);
  }
}
