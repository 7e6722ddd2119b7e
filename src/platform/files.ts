/** The few file operations that every traced program does as it starts, without loading `node:fs` into Deno. */

import { fs } from "./builtins.ts";
import { pause } from "./report.ts";
import { deno } from "./runtime.ts";

/** The text of a file, or undefined when there is none. */
export function readText(path: string): string | undefined {
  try {
    return deno ? deno.readTextFileSync(path) : fs().readFileSync(path, "utf8");
  } catch (error) {
    if (isMissing(error)) return undefined;
    throw error;
  }
}

/** Puts `text` in place of the file at `path` in one step: a reader sees the old text or the new. */
export function replaceText(path: string, text: string, mode: number): void {
  const cut = path.lastIndexOf("/") + 1;
  const draft = `${path.slice(0, cut)}.${path.slice(cut)}.${randomHex(8)}`;
  try {
    if (deno) deno.writeTextFileSync(draft, text, { mode });
    else fs().writeFileSync(draft, text, { mode });
    if (mode & 0o070) fs().chmodSync(draft, mode);
    (deno ?? fs()).renameSync(draft, path);
  } catch (error) {
    removeFile(draft);
    throw error;
  }
}

/** Makes a directory and its missing parents. A `mode` that admits the group holds whatever the umask. */
export function makeDirectory(path: string, mode: number): void {
  if ((mode & 0o070) === 0) return void (deno ?? fs()).mkdirSync(path, { recursive: true, mode });
  if (fs().existsSync(path)) return;
  makeDirectory(path.slice(0, path.lastIndexOf("/")) || "/", mode);
  try {
    fs().mkdirSync(path, mode);
    fs().chmodSync(path, mode);
  } catch (error) {
    if ((error as { code?: string }).code !== "EEXIST") throw error;
    // Another user's process has just made it, and is about to let the group in.
    for (let waited = 0; waited < 500 && (fs().statSync(path).mode & 0o020) === 0; waited++) pause(1);
  }
}

/** Removes a file if it can. */
export function removeFile(path: string): void {
  try {
    if (deno) deno.removeSync(path);
    else fs().unlinkSync(path);
  } catch {
    // Gone already, or not ours to remove.
  }
}

/** Removes a directory and all in it, if it is there. */
export function removeTree(path: string): void {
  fs().rmSync(path, { recursive: true, force: true });
}

/** Removes a directory if it is empty. */
export function removeIfEmpty(path: string): void {
  try {
    fs().rmdirSync(path);
  } catch {
    // In use, or gone.
  }
}

/** The names in a directory, without hidden ones. A missing directory is empty. */
export function listDirectory(path: string): string[] {
  try {
    return fs().readdirSync(path).filter((name) => !name.startsWith(".")).sort();
  } catch (error) {
    if (isMissing(error)) return [];
    throw error;
  }
}

/** Whether `error` says that a path does not exist. */
export function isMissing(error: unknown): boolean {
  const code = (error as { code?: string } | undefined)?.code;
  return code === "ENOENT" || code === "ENOTDIR";
}

/** Random hexadecimal digits. */
export function randomHex(digits: number): string {
  return Array.from(crypto.getRandomValues(new Uint8Array(digits)), (byte) => (byte & 15).toString(16)).join("");
}
