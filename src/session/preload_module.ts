/** Finds the preload module as a file that any runtime can load. */

import { messageOf } from "../model/errors.ts";
import { builtin, fs, os, path } from "../platform/builtins.ts";
import { removeTree } from "../platform/files.ts";
import { fetchText } from "../platform/network.ts";

const url = builtin<typeof import("node:url")>("node:url");

/** The end of an import or export statement with a relative specifier, at the start of a line and so in no comment. */
const RELATIVE_IMPORT = /^(?:import|export|\})[^"\n]*"(\.\.?\/[^"\n]+)";$/gm;

/** The preload module's path. Disposing of it removes the copy, if one had to be made. */
export async function preloadModule(): Promise<{ readonly path: string } & Disposable> {
  const module = locate();
  if (module.protocol === "file:") return { path: url().fileURLToPath(module), [Symbol.dispose]: () => {} };
  // Bun and Node.js import nothing from a URL, and Deno would need a permission for it.
  const directory = fs().mkdtempSync(path().join(os().tmpdir(), "ringtail-preload-"));
  const place = ({ pathname }: URL): string => path().join(directory, pathname.replace(/[^\w./-]/g, "_"));
  const seen = new Set<string>();
  const copy = async (from: URL): Promise<void> => {
    if (seen.has(from.href)) return;
    seen.add(from.href);
    const source = await fetchText(from);
    fs().mkdirSync(path().dirname(place(from)), { recursive: true });
    fs().writeFileSync(place(from), source);
    const imports = Array.from(source.matchAll(RELATIVE_IMPORT), (match) => copy(new URL(match[1], from)));
    // None may still be writing when a failure removes the directory.
    await Promise.allSettled(imports);
    await Promise.all(imports);
  };
  try {
    fs().writeFileSync(path().join(directory, "package.json"), '{ "type": "module" }\n');
    await copy(module);
  } catch (error) {
    removeTree(directory);
    throw new Error(`cannot fetch the preload module: ${messageOf(error)}`, { cause: error });
  }
  return { path: place(module), [Symbol.dispose]: () => removeTree(directory) };
}

function locate(): URL {
  // A CommonJS bundle has no URL.
  const extension = /^[^?#]*\/session\/preload_module(\.\w+)(?:[?#]|$)/.exec(import.meta.url ?? "")?.[1];
  if (extension) return new URL(`../bridges/preload${extension}`, import.meta.url);
  try {
    // This file is part of a bundle.
    return new URL(import.meta.resolve("ringtail/preload"));
  } catch (error) {
    throw new Error(
      'cannot preload from a bundle unless the package "ringtail" is installed beside it and it is an ES module',
      {
        cause: error,
      },
    );
  }
}
