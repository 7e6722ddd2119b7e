/** Finds the traces under some directories and merges their streams by time. */

import { fs, path } from "../../platform/builtins.ts";
import { readMetadata } from "./metadata.ts";
import { type Trace, TraceError } from "./schema.ts";
import { type Packet, Stream, type StreamFile } from "./stream.ts";

/** The windows of all streams share this many bytes, within the two bounds below. */
const WINDOWS_BYTES = 16 << 20;
const LARGEST_WINDOW = 256 << 10;
const SMALLEST_WINDOW = 4 << 10;

/** A file and its first packet, which says what stream it is part of. */
interface Part {
  file: StreamFile;
  first: Packet;
}

/**
 * Every event and loss under some directories, in time order. It holds no descriptor, so it needs no closing.
 *
 * ```ts ignore
 * const cursor = new TraceCursor(directory);
 * for (let item; (item = cursor.next());) console.log(item.loss ?? item.fields());
 * ```
 */
export class TraceCursor {
  /** The traces whose metadata could be read. */
  readonly traces: Trace[] = [];
  /** A binary heap of the streams that have an item, earliest first. */
  readonly #heap: Stream[] = [];
  #started = false;
  #problem: TraceError | undefined;
  #problems = 0;

  /** Throws a `TraceError` if a directory cannot be read or holds no trace. */
  constructor(directory: string | readonly string[]) {
    const streams = new Map<string, Part[]>();
    for (const [found, files] of findTraces(typeof directory === "string" ? [directory] : directory)) {
      try {
        const trace = readMetadata(found);
        this.traces.push(trace);
        for (const file of files) this.#addFile(streams, { ...file, trace });
      } catch (error) {
        this.#report(asTraceError(found, error));
      }
    }
    const window = Math.max(SMALLEST_WINDOW, Math.min(LARGEST_WINDOW, Math.floor(WINDOWS_BYTES / streams.size)));
    [...streams.values()].sort((a, b) => compareStreams(a[0].first, b[0].first)).forEach((parts, rank) => {
      const files = parts.sort((a, b) => compareParts(a.first, b.first)).map((part) => part.file);
      const stream = new Stream(files, rank, window, (problem) => this.#report(problem));
      if (stream.advance()) this.#heap.push(stream);
    });
    this.#heap.sort((a, b) => isEarlier(a, b) ? -1 : 1);
  }

  /**
   * The stream that stands at the next event or loss, or undefined at the end. If anything was unreadable, a
   * `TraceError` for the first problem takes the place of the end.
   */
  next(): Stream | undefined {
    const heap = this.#heap;
    if (this.#started && heap.length > 0) {
      if (!heap[0].advance()) {
        const last = heap.pop()!;
        if (heap.length > 0) heap[0] = last;
      }
      if (heap.length > 1) siftDown(heap);
    }
    this.#started = true;
    return heap.length > 0 ? heap[0] : this.#finish();
  }

  #finish(): undefined {
    const problem = this.#problem;
    if (!problem) return undefined;
    this.#problem = undefined;
    if (this.#problems > 1) problem.message += ` (the first of ${this.#problems} problems)`;
    throw problem;
  }

  #report(problem: TraceError): void {
    this.#problem ??= problem;
    this.#problems++;
  }

  #addFile(streams: Map<string, Part[]>, file: StreamFile): void {
    let problem: TraceError | undefined;
    const probe = new Stream([file], 0, SMALLEST_WINDOW, (found) => problem ??= found);
    if (!probe.nextPacket()) return problem && this.#report(problem);
    const first = probe.packet;
    const instance = first.header.stream_instance_id;
    const key = instance === undefined || first.context.timestamp_begin === undefined
      ? file.path
      : `${file.trace.uuid ?? file.trace.directory}\0${first.class.id}\0${instance}`;
    if (!streams.has(key)) streams.set(key, []);
    streams.get(key)!.push({ file, first });
  }
}

function asTraceError(where: string, error: unknown): TraceError {
  return error instanceof TraceError ? error : new TraceError(where, (error as Error).message);
}

/** The stream files of each directory that has a metadata file. Links are followed, and nothing is visited twice. */
function findTraces(roots: readonly string[]): Map<string, Omit<StreamFile, "trace">[]> {
  const traces = new Map<string, Omit<StreamFile, "trace">[]>();
  const holdsTrace = new Map<string, boolean>();
  const visit = (directory: string): boolean => {
    const real = fs().realpathSync(directory);
    if (holdsTrace.has(real)) return holdsTrace.get(real)!;
    holdsTrace.set(real, false);
    const files: Omit<StreamFile, "trace">[] = [];
    let found = false;
    for (const name of fs().readdirSync(directory).sort()) {
      if (name.startsWith(".")) continue;
      const entry = path().join(directory, name);
      const status = fs().statSync(entry, { throwIfNoEntry: false });
      if (status?.isDirectory()) found = visit(entry) || found;
      else if (status?.isFile() && name === "metadata") traces.set(directory, files);
      else if (status?.isFile()) files.push({ path: entry, size: status.size });
    }
    holdsTrace.set(real, found ||= traces.has(directory));
    return found;
  };
  if (roots.length === 0) throw new TypeError("no trace directory was given");
  for (const root of roots) {
    try {
      const status = fs().statSync(root, { throwIfNoEntry: false });
      if (!status) throw new TraceError(root, "no such directory");
      if (!status.isDirectory()) throw new TraceError(root, "not a directory. Name the directory that holds the trace");
      if (!visit(root)) throw new TraceError(root, 'no trace found: there is no "metadata" file in or under it');
    } catch (error) {
      throw asTraceError(root, error);
    }
  }
  return traces;
}

function compare<T>(a: T, b: T): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** The order of events that have the same time, which is babeltrace2's. */
function compareStreams(a: Packet, b: Packet): number {
  return compare(a.trace.uuid ?? "", b.trace.uuid ?? "") || a.class.id - b.class.id ||
    compare(a.header.stream_instance_id, b.header.stream_instance_id);
}

function compareParts(a: Packet, b: Packet): number {
  return compare(a.begin, b.begin) || compare(a.context.packet_seq_num, b.context.packet_seq_num);
}

function isEarlier(a: Stream, b: Stream): boolean {
  if (a.seconds !== b.seconds) return a.seconds < b.seconds;
  return a.nanoseconds !== b.nanoseconds ? a.nanoseconds < b.nanoseconds : a.rank < b.rank;
}

function siftDown(heap: Stream[]): void {
  const stream = heap[0];
  let at = 0;
  for (let child = 1; child < heap.length; child = 2 * at + 1) {
    if (child + 1 < heap.length && isEarlier(heap[child + 1], heap[child])) child++;
    if (!isEarlier(heap[child], stream)) break;
    heap[at] = heap[child];
    at = child;
  }
  heap[at] = stream;
}
