/** The ids behind the names of users and groups. */

import { childProcess } from "./builtins.ts";
import { readText } from "./files.ts";
import { allowed } from "./runtime.ts";

/** The id of a user or group, or undefined if there is none of that name. Throws where there is no way to ask. */
export function accountId(kind: "uid" | "gid", name: string): number | undefined {
  const database = kind === "uid" ? "passwd" : "group";
  const file = `/etc/${database}`;
  const [mayRead, mayRun] = [allowed({ name: "read", path: file }), allowed({ name: "run" })];
  if (!mayRead && !mayRun) throw new Error(`looking up a name needs --allow-read=${file}`);
  const find = (entries: string | undefined): string | undefined =>
    entries?.split("\n").map((entry) => entry.split(":")).find(([first]) => first === name)?.[2];
  // getent also knows the accounts that a directory service holds.
  const id = (mayRead ? find(readText(file)) : undefined) ??
    (mayRun
      ? find(childProcess().spawnSync("getent", ["--", database, name], { encoding: "utf8" }).stdout)
      : undefined);
  return id ? Number(id) : undefined;
}
