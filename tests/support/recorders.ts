// What the recorders' tests have in common.
import { assertEquals } from "@std/assert";

/** Put before a program. `texts(pattern)` gives the text of each record. */
export const RECORDERS = `
const { configureDump, dump, dumpInBackground, dumpOnCrash, readRecords, recorder, traceSet, tweak } = ringtail;
const texts = (pattern) => readRecords(pattern).map(({ text }) => text);
`;

/** For each kind of worker: `start(file)` in its parent, which resolves with it once it has called `done()`. */
export const WORKERS = {
  node: {
    main: `import { Worker } from "node:worker_threads";
      const start = (file) => new Promise((resolve) => {
        const worker = new Worker(new URL(file, import.meta.url));
        worker.on("message", () => resolve(worker));
      });`,
    worker: `import { parentPort } from "node:worker_threads"; const done = () => parentPort.postMessage(0);`,
    handleErrors: `worker.on("error", resolve)`,
  },
  web: {
    main: `const start = (file) => new Promise((resolve) => {
        const worker = new Worker(new URL(file, import.meta.url), { type: "module" });
        worker.onmessage = () => resolve(worker);
      });`,
    worker: `const done = () => postMessage(0);`,
    handleErrors: `worker.onerror = (event) => resolve(event.preventDefault())`,
  },
};

/** The lines of some output, with the seconds taken out of each prefix. */
export function untimed(text) {
  return text.split("\n").filter(Boolean).map((line) => line.replace(/^(\[\d+) \d+\.\d{6}/, "$1"));
}

/** Runs a program that must succeed. Gives what it said, and its lines on stderr without their seconds. */
export async function printed(box, source, options) {
  const { code, stdout, stderr } = await box.start(RECORDERS + source, options).finish();
  assertEquals(code, 0, stderr);
  return { said: stdout.split("\n").filter(Boolean).map((line) => JSON.parse(line)), lines: untimed(stderr) };
}
