import { assertEquals } from "@std/assert";
import { eventsOf, MOD, sandboxTest, until } from "./support/sandbox.ts";

const source = (path) => JSON.stringify(new URL(path, MOD).href);

sandboxTest("an event after a silence rouses a dozing consumer, from a thread that never yields", async (box) => {
  const program = box.start(`
    import { tracer } from ${source("src/tracer/tracer.ts")};
    import { Header } from ${source("src/ring/layout.ts")};
    const step = tracepoint("app:step", { n: t.u32 });
    const session = await createSession({ output: "out" });
    await session.enableEvent("app:*");
    await session.start();
    const { header } = tracer().local.arena;
    const nap = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    step({ n: 0 });
    while (Atomics.load(header, Header.DOZING) === 0) nap();
    const rung = Atomics.load(header, Header.DOORBELL);
    step({ n: 1 });
    say(Atomics.load(header, Header.DOORBELL) - rung);
    for (;;) nap();`);
  assertEquals(await program.next(), 1);
  await until(() => eventsOf(box.path("out")).length === 2);
});
