// Runs a scope in a process of its own, and reads it as its page does.
import { assertEquals } from "@std/assert";
import { ROOT, until } from "./sandbox.ts";

export const SCOPE = new URL("../../src/scope/mod.ts", import.meta.url).href;

/** Lets Deno find uPlot for a program outside the checkout. */
export const WITH_IMPORTS = { permissions: ["-A", `--config=${ROOT}deno.json`] };

/** A program that says the scope's URL, or why there is none, and closes the scope when its input ends. */
export function scopeSource(options, module = SCOPE) {
  return `import { startScope } from ${JSON.stringify(module)};
    try {
      await using scope = await startScope(${JSON.stringify(options)});
      say({ url: scope.url });
      await hear();
    } catch (error) {
      say({ error: error.message });
    }`;
}

/** Starts a program, and resolves once it has run `source` up to its first `say`. */
export async function startProgram(box, source) {
  const program = box.start(`const { recorder, span, traceSet, tweak } = ringtail;\n${source}`, {
    env: { RINGTAIL: "on" },
  });
  await program.next();
  return program;
}

/** Starts a scope. `rows` gathers each source's rows by its name, as `frame()` is called. */
export async function openScope(box, options, running = box.start(scopeSource(options), WITH_IMPORTS)) {
  const { url, error } = await running.next();
  assertEquals(error, undefined);
  const rows = {};
  let last;
  const frame = async () => {
    const query = new URLSearchParams(last ? { id: last.id, since: last.next, revision: 0 } : {});
    last = await (await fetch(`${url}api/frame?${query}`)).json();
    for (const { key, rows: numbers } of last.batches) {
      const source = last.sources.find((source) => source.key === key);
      const stride = 2 + 3 * source?.channels.length;
      for (let at = 0; at < numbers.length; at += stride) {
        (rows[source.name] ??= []).push(numbers.slice(at, at + stride));
      }
    }
    return last;
  };
  return {
    running,
    url,
    rows,
    frame,
    /** The first frame that `accepts`. */
    frameWhen: (accepts) => until(async () => accepts(await frame()) && last, String(accepts)),
    async post(name, body) {
      const response = await fetch(`${url}api/${name}`, { method: "POST", body: JSON.stringify(body) });
      return { status: response.status, text: await response.text() };
    },
  };
}
