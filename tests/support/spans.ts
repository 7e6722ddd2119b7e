// Records a program under a private session, and pairs the events of its spans.
import { assertEquals } from "@std/assert";
import { copyFileSync, symlinkSync } from "node:fs";
import { exportTrace } from "../../src/analysis/mod.ts";
import { eventsOf, ROOT } from "./sandbox.ts";

/** Lets the sandbox's programs import the project's packages by name. */
export function linkPackages(sandbox) {
  symlinkSync(`${ROOT}node_modules`, sandbox.path("node_modules"));
  copyFileSync(`${ROOT}package.json`, sandbox.path("package.json"));
}

/** Runs `body` while `session` records `rule`, the arguments of `enableEvent`. The program must be silent on stderr. */
export async function recorded(sandbox, body, { rule = '"*"', setup = "", ...options } = {}) {
  const directory = sandbox.path("trace");
  const said = await sandbox.run(
    `const session = await createSession({ output: ${JSON.stringify(directory)} });
    await session.enableEvent(${rule}); ${setup}
    await session.start();
    ${body}
    await session.stop();`,
    options,
  );
  return { said, directory, events: eventsOf(directory) };
}

/** The fields of each begin event, with `name`, `trace`, `began`, and if it ended, `ended` and the fields as `end`. */
export function spansOf(events) {
  const spans = new Map();
  for (const { name, time, fields } of events) {
    if (/_(begin|entry)$/.test(name)) {
      const trace = [fields.trace_id_high, fields.trace_id_low].map((id) => id.toString(16).padStart(16, "0")).join("");
      assertEquals(spans.get(fields.span_id), undefined, "a span began twice");
      spans.set(fields.span_id, { ...fields, name: name.replace(/_[a-z]+$/, ""), trace, began: time });
    } else if (/_(end|exit)$/.test(name)) {
      assertEquals(spans.get(fields.span_id).end, undefined, "a span ended twice");
      Object.assign(spans.get(fields.span_id), { end: fields, ended: time });
    }
  }
  return [...spans.values()];
}

/** A statement that imports all of a bridge's exports that are named. */
export function importBridge(file, names) {
  return `import { ${names} } from ${JSON.stringify(new URL(`../../src/bridges/${file}.ts`, import.meta.url).href)};`;
}

/** The names of the slices in a trace's export for Perfetto, sorted. */
export async function exportedSpans(directory) {
  let text = "";
  await exportTrace(directory, { format: "chrome", output: (chunk) => void (text += chunk) });
  return JSON.parse(text).traceEvents.filter(({ ph }) => ["X", "B", "b"].includes(ph)).map(({ name }) => name).sort();
}
