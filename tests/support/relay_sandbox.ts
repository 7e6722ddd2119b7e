// A sandbox beside a relay, and programs that record numbers when told to.
import { assert } from "@std/assert";
import { withRelay } from "./relay.ts";
import { eventsOf, sandboxTest } from "./sandbox.ts";

/** A program that records the numbers that `record` names. */
export const SAYS_NUMBERS = `const event = tracepoint("app:n", { n: t.u32 });
for (let line; (line = await hear()) !== undefined; say()) {
  const [from, count] = JSON.parse(line);
  for (let n = from; n < from + count; n++) event({ n });
}`;

/** Has such a program record `count` numbers. */
export async function record(program, from, count) {
  program.tell(JSON.stringify([from, count]));
  await program.next();
  return program;
}

/** Starts such a program, and gives it once it has recorded `count` numbers. */
export function recorded(box, from, count) {
  return record(box.start(SAYS_NUMBERS), from, count);
}

/** The numbers in the traces under a directory, in time order. */
export function numbersIn(directory) {
  return eventsOf(directory, "app:n").map(({ fields }) => fields.n);
}

/** Starts the shared session "s", which streams `app:*`. */
export function createOn(box, relay, { channel = {}, live } = {}) {
  return box.run(
    `
    const session = await createSession(${JSON.stringify({ name: "s", shared: true, output: relay.url, live })});
    await session.enableChannel("c", ${JSON.stringify(channel)});
    await session.enableEvent("app:*", { channel: "c" });
    await session.start();`,
    { env: { RINGTAIL: "off" } },
  );
}

/** Declares a test whose body gets a sandbox and a relay. */
export function relayTest(name, body, options = {}) {
  const run = (box) =>
    withRelay(async (relay) => {
      await body(box, relay);
      assert(!relay.stderr.includes("Assertion"), relay.stderr);
    });
  sandboxTest(name, run, { peers: ["lttng-relayd", "babeltrace2"], ...options });
}
