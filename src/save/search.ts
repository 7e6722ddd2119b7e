/** Finds saved sessions in files and directories. */

import { requireHome, storeDirectory } from "../control/store.ts";
import { didYouMean, messageOf, quote } from "../model/errors.ts";
import { fs } from "../platform/builtins.ts";
import { exists, fileStatus, listDirectory } from "../platform/files.ts";
import { allowed } from "../platform/runtime.ts";
import { listSaved } from "./decode.ts";
import type { Part } from "./part.ts";
import { EXTENSION } from "./vocabulary.ts";
import { LineError } from "./xml.ts";

/** Searched after the user's own directory. */
const SYSTEM_DIRECTORY = "/etc/ringtail/sessions";

/** A larger file is something else, such as a trace named by mistake. */
const MAX_BYTES = 16 * 2 ** 20;

/** A session in a file. */
export interface Found {
  readonly name: string;
  readonly file: string;
  readonly part: Part;
}

/** The directory that sessions are saved to unless another is named. */
export function defaultDirectory(): string {
  return `${storeDirectory(requireHome("the default directory of saved sessions"))}/sessions`;
}

/** Runs `work`, and has an error in it name the file, and the line if it has one. */
export function inFile<T>(file: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw new Error(
      `cannot load ${file}${error instanceof LineError ? `, line ${error.line}` : ""}: ${messageOf(error)}`,
    );
  }
}

/** The session `name`, or all, in `input` or else in the default directories. */
export function findSaved(input: string | undefined, name: string | undefined, warnings: string[]): Found[] {
  if (input !== undefined && !allowed({ name: "read", path: input })) {
    throw new Error(`loading from ${input} needs --allow-read=${input}`);
  }
  if (input !== undefined && !exists(input)) throw new Error(`cannot load ${input}: there is no such path`);
  const places = input !== undefined
    ? [input]
    : [defaultDirectory(), ...allowed({ name: "read", path: SYSTEM_DIRECTORY }) ? [SYSTEM_DIRECTORY] : []];
  if (name !== undefined) return [findNamed(places, name, warnings)];
  const found = new Map<string, Found>();
  for (const place of places) {
    const hidden = new Set(found.keys());
    for (const one of filesIn(place).flatMap((file) => read(file, warnings))) {
      const twin = found.get(one.name);
      if (!twin) found.set(one.name, one);
      else if (hidden.has(one.name)) {
        warnings.push(`skipped session ${quote(one.name)} of ${one.file} for ${twin.file}`);
      } else throw new Error(`session ${quote(one.name)} is saved twice, in ${twin.file} and in ${one.file}`);
    }
  }
  if (found.size === 0) warnings.push(`there is no ${EXTENSION} file in ${places.join(" or ")}`);
  return [...found.values()];
}

/** A damaged file stops the search only if it is named after the session, or no other has it. */
function findNamed(places: readonly string[], name: string, warnings: string[]): Found {
  const isOwn = (file: string): boolean => file.endsWith(`/${name}${EXTENSION}`);
  const files = places.flatMap((place) => filesIn(place).sort((a, b) => Number(isOwn(b)) - Number(isOwn(a))));
  const [seen, faults]: string[][] = [[], []];
  for (const file of files) {
    try {
      const sessions = read(file, warnings);
      const found = sessions.find((one) => one.name === name);
      seen.push(...sessions.map((one) => one.name));
      if (!found) continue;
      warnings.push(...faults);
      return found;
    } catch (error) {
      if (isOwn(file) || places.includes(file)) throw error;
      faults.push(messageOf(error));
    }
  }
  const missing = `no saved session named ${quote(name)} in ${places.join(" or ")}.${didYouMean(name, seen)}`;
  throw new Error([missing, ...faults].join("\n"));
}

function filesIn(place: string): string[] {
  const isDirectory = (path: string): boolean => fileStatus(path)?.isDirectory ?? true;
  return inFile(
    place,
    () =>
      isDirectory(place)
        ? listDirectory(place).filter((entry) => entry.endsWith(EXTENSION)).map((entry) => `${place}/${entry}`)
          .filter((file) => !isDirectory(file))
        : [place],
  );
}

function read(file: string, warnings: string[]): Found[] {
  return inFile(file, () => {
    if (fs().statSync(file).size > MAX_BYTES) throw new Error(`a saved session has at most ${MAX_BYTES} bytes`);
    return listSaved(fs().readFileSync(file), (line, message) => warnings.push(`${file}, line ${line}: ${message}`))
      .map((session) => ({ ...session, file }));
  });
}
