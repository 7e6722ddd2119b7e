/** The public names of the recorders. */

export type { ConversionSpec, Converter } from "../model/printf.ts";
export type { TraceResult } from "../model/trace_spec.ts";
export { type Recorder, recorder, registerConversion, traceArguments, traceSet, type Tweak, tweak } from "./declare.ts";
export { configureDump, type CrashDumpOptions, dump, dumpInBackground, dumpOnCrash, readRecords } from "./dump.ts";
export type { RecorderEntry } from "./entries.ts";
export { readRecorderFiles, type SavedRecorders } from "./files.ts";
export type { DumpOptions } from "./printer.ts";
export { dumpProcess, traceSetProcess } from "./remote.ts";
