// The files in tests/fixtures/format-1, which stay as the first release wrote them.
import { Buffer } from "node:buffer";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { gunzipSync } from "node:zlib";

/** What the paths in the files begin with. */
const WRITTEN_UNDER = "/srv/example";

/** A fixture's files by name, unpacked, and with the paths in them moved under `root`. */
export function readFixture(name, root) {
  const directory = fileURLToPath(new URL(`../fixtures/format-1/${name}`, import.meta.url));
  return Object.fromEntries(
    readdirSync(directory).sort().map((file) => {
      const bytes = readFileSync(join(directory, file));
      if (file.endsWith(".gz")) return [file.slice(0, -3), gunzipSync(bytes)];
      return [file, file.endsWith(".json") ? Buffer.from(String(bytes).replaceAll(WRITTEN_UNDER, root)) : bytes];
    }),
  );
}

/** Makes a directory hold just these files, by name, and gives its path. */
export function writeFiles(directory, files) {
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(directory, { recursive: true });
  for (const [name, contents] of Object.entries(files)) writeFileSync(join(directory, name), contents);
  return directory;
}
