/** Reads the traces under some directories as they are now. */

import { asTraceError, compareParts, compareStreams, findTraces, identify, windowFor } from "./discover.ts";
import type { Directories, Part } from "./discover.ts";
import { diskFile } from "./file.ts";
import { type ItemSource, Merge } from "./merge.ts";
import { readMetadata } from "./metadata.ts";
import { type Trace, TraceError } from "./schema.ts";
import { Stream } from "./stream.ts";

/**
 * Every event and loss under some directories, in time order. It holds no descriptor, so it needs no closing.
 *
 * ```ts ignore
 * const cursor = new TraceCursor(directory);
 * for (let item; (item = cursor.next());) console.log(item.loss ?? item.fields());
 * ```
 */
export class TraceCursor implements ItemSource {
  /** The traces whose metadata could be read. */
  readonly traces: Trace[] = [];
  /** The size of all their stream files. */
  readonly bytes: number = 0;
  readonly #merge = new Merge();

  /** Throws a `TraceError` if a directory cannot be read or holds no trace. */
  constructor(directories: Directories) {
    const report = (problem: TraceError): void => this.#merge.report(problem);
    const streams = new Map<string, Part[]>();
    for (const [directory, entries] of findTraces(directories)) {
      try {
        const trace = readMetadata(directory);
        this.traces.push(trace);
        for (const { path, size } of entries) {
          this.bytes += size;
          const part = identify(diskFile(path, size, trace));
          if (part instanceof TraceError) report(part);
          else if (part) streams.get(part.stream)?.push(part) ?? streams.set(part.stream, [part]);
        }
      } catch (error) {
        report(asTraceError(directory, error));
      }
    }
    const ranked = [...streams.values()].sort((a, b) => compareStreams(a[0], b[0]));
    this.#merge.include(ranked.map((parts, rank) => {
      const files = parts.sort(compareParts).map((part) => part.file);
      return new Stream(files, rank, windowFor(streams.size), report);
    }));
  }

  /**
   * The stream that stands at the next event or loss, or undefined at the end. If anything was unreadable, a
   * `TraceError` for the first problem takes the place of the end.
   */
  next(): Stream | undefined {
    const stream = this.#merge.next();
    if (stream === undefined) this.check();
    return stream;
  }

  /** Throws the first problem so far, for a caller that stops before the end. */
  check(): void {
    this.#merge.check();
  }
}
