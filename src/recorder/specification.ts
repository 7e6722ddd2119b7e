/** Carries out trace specifications. */

import { messageOf, quote } from "../model/errors.ts";
import { type Action, addSettings, parseSpecification, type Problem, problemWith } from "../model/trace_spec.ts";
import { fs, path } from "../platform/builtins.ts";
import { reportOnce } from "../platform/report.ts";
import { allowed } from "../platform/runtime.ts";
import type { Catalog, TraceSettings } from "./catalog.ts";
import { copyRings, prepareShare } from "./files.ts";
import { escapeControls } from "./lines.ts";
import { FILE_MODE } from "./printer.ts";

/** An action that answers with text. */
export type Query = Extract<Action, { type: "help" | "traces" | "dump" }>;

/** What became of a specification. If it has problems, it changed no setting. */
export interface Applied {
  readonly problems: readonly Problem[];
  /** These are for the caller to answer. */
  readonly queries: readonly Query[];
}

/** Applies the settings of a specification. */
export function applySpecification(catalog: Catalog, specification: unknown, rank: number): Applied {
  if (typeof specification !== "string") {
    const message = `a trace specification must be text, not ${quote(specification)}`;
    return { problems: [{ result: "invalid-name", message }], queries: [] };
  }
  const { actions, problems } = parseSpecification(specification, (name) => catalog.has(name));
  const outranks = (other: TraceSettings["output"]): boolean => rank >= (other?.rank ?? 0);
  const before = catalog.document.read();
  let output: { path: string; append: boolean } | undefined;
  let share: string | undefined;
  for (const action of problems.length > 0 ? [] : actions) {
    if (!("path" in action) || !outranks(action.type === "share" ? before.share : before.output)) continue;
    try {
      if (action.type === "share") share = prepareShare(catalog, path().resolve(action.path));
      else output = { path: prepareOutput(action.path), append: action.type === "output_append" };
    } catch (error) {
      problems.push(problemWith(action.text, "invalid-value", messageOf(error)));
    }
  }
  if (problems.length > 0) return { problems, queries: [] };

  if (output && !output.append) attempt("the output was not emptied", () => fs().writeFileSync(output.path, ""));
  const added = actions.flatMap((action) => action.type === "select" ? { ...action.selection, rank } : []);
  catalog.update((draft) => {
    draft.settings = addSettings(draft.settings, added);
    if (output && outranks(draft.output)) draft.output = { path: output.path, rank };
    if (share && outranks(draft.share)) {
      draft.share = { path: share, rank, number: (draft.share?.number ?? 0) + Number(draft.share?.path !== share) };
    }
  });
  if (share && share !== before.share?.path) attempt(NOT_SHARED, () => copyRings(catalog, share));
  return {
    problems,
    queries: actions.filter((action): action is Query => action.type !== "select" && !("path" in action)),
  };
}

/** What is said when a file for `share` cannot be written. */
export const NOT_SHARED = "some records will not survive a kill of this process";

/** Does work on files. If it fails, that is reported once, and recording goes on. */
export function attempt(consequence: string, work: () => void): void {
  try {
    work();
  } catch (error) {
    reportOnce(consequence, `${consequence}: ${messageOf(error)}`);
  }
}

/** The answer to `help` or `traces`. */
export function listText(catalog: Catalog, type: "help" | "traces"): string {
  const all = catalog.list().map((one) => ({ ...one, setting: `${one.name}=${one.channels.join() || one.value}` }));
  if (type === "traces") return all.map(({ setting }) => `${setting}\n`).join("");
  const width = all.reduce((most, { setting }) => Math.max(most, setting.length), 0);
  const section = (title: string, kind: string): string[] => [
    title,
    ...all.filter((one) => one.kind === kind).map(({ setting, help }) => `  ${setting.padEnd(width)}  ${help}`),
  ];
  const lines = [...section("Recorders:", "recorder"), ...section("Tweaks:", "tweak")];
  return lines.map((line) => `${escapeControls(line.trimEnd())}\n`).join("");
}

function prepareOutput(file: string): string {
  if (!allowed({ name: "write", path: file })) throw new Error(`it needs --allow-write=${file}`);
  fs().appendFileSync(file, "", { mode: FILE_MODE });
  // The program may change its directory later.
  return path().resolve(file);
}
