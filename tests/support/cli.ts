// What the tests of the command line have in common.
import { assertEquals, assertMatch } from "@std/assert";

/** Records `app:step` with each number that it is told, and says so. It first says its process id. */
export const STEPPER = `const step = tracepoint("app:step", { n: t.u32 });
  say(process.pid);
  for (let line; (line = await hear()) !== undefined; say()) for (const n of line.split(" ")) step({ n: Number(n) });`;

/** Starts a stepper. Its `step(...numbers)` resolves once it has recorded them. */
export async function stepper(box, options) {
  const program = box.start(STEPPER, options);
  await program.next();
  return Object.assign(program, { step: (...numbers) => (program.tell(numbers.join(" ")), program.next()) });
}

/** Runs commands that must succeed. Each is a list of words, or words separated by spaces. */
export async function commands(box, ...lines) {
  for (const line of lines) await box.cli(...words(line));
}

/** The `output` of a command's `--mi json`. */
export async function json(box, line) {
  return JSON.parse(await box.cli("--mi", "json", ...words(line))).output;
}

/** Runs a command that must fail with this message and status. */
export async function refused(box, line, message, status = 1) {
  const { code, stdout, stderr } = await box.tryCli(...words(line));
  assertMatch(stderr, message);
  assertEquals({ line, code, stdout }, { line, code: status, stdout: "" });
}

export function words(line) {
  return Array.isArray(line) ? line : line.split(" ");
}
