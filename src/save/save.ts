/** Writes sessions to files. */

import { checkKeys, messageOf } from "../model/errors.ts";
import { findSession, modesOf } from "../model/state.ts";
import { exists, replaceFile } from "../platform/files.ts";
import { parseDirectory, prepareDirectory } from "../session/output.ts";
import { scopeOf, type SharedOption } from "../session/scopes.ts";
import { encodeSession } from "./encode.ts";
import { defaultDirectory } from "./search.ts";
import { EXTENSION } from "./vocabulary.ts";

/** The options of `saveSessions`. */
export interface SaveOptions extends SharedOption {
  /** The session to save. The default is all. */
  name?: string;
  /** The directory for the files. The default is `$RINGTAIL_HOME/.ringtail/sessions`. */
  output?: string | URL;
  /** Replaces files that exist. */
  force?: boolean;
}

/** What was saved or loaded. */
export interface SavedSessions {
  /** Each session's name, and its file. */
  readonly sessions: readonly { readonly name: string; readonly file: string }[];
  /** What was left out, and why. */
  readonly warnings: readonly string[];
}

/**
 * Saves the configuration of each session as `NAME.lttng`. If one of the files exists, writes none without `force`.
 *
 * ```ts
 * import { saveSessions } from "./mod.ts";
 *
 * const { sessions } = await saveSessions({ output: await Deno.makeTempDir() });
 * ```
 */
// deno-lint-ignore require-await -- So that a failure is a rejection, as everywhere else.
export async function saveSessions(options: SaveOptions = {}): Promise<SavedSessions> {
  checkKeys("saveSessions", options, ["name", "output", "force", "shared"]);
  const state = scopeOf(options).read();
  const directory = options.output === undefined ? defaultDirectory() : parseDirectory("the output", options.output);
  // A session with an owner is part of a running command.
  const chosen = options.name === undefined
    ? state.sessions.filter(({ owner }) => !owner)
    : [findSession(state, options.name)];
  if (chosen.length === 0) return { sessions: [], warnings: ["there is no session to save"] };
  const texts = chosen.map(encodeSession);
  const sessions = chosen.map(({ name }) => ({ name, file: `${directory}/${name}${EXTENSION}` }));
  prepareDirectory(directory, state.group, true);
  const taken = options.force ? undefined : sessions.find(({ file }) => exists(file));
  if (taken) throw new Error(`${taken.file} exists already; force the save to replace it`);
  sessions.forEach(({ file }, index) => {
    try {
      replaceFile(file, texts[index], modesOf(state).file);
    } catch (error) {
      throw new Error(`cannot write ${file}: ${messageOf(error)}`);
    }
  });
  return { sessions, warnings: [] };
}
