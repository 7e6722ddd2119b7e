import { assertEquals } from "@std/assert";
import { eventsOf, ROOT, sandboxTest } from "./support/sandbox.ts";

const TRACER = `import { tracer } from ${JSON.stringify(`${ROOT}/src/tracer/tracer.ts`)};`;

sandboxTest("tracelog declares a level once, however it is named", async (box) => {
  const said = await box.run(`${TRACER}
    const { local } = tracer();
    const { declare } = local;
    let declared = 0;
    local.declare = (eventClass) => (declared++, declare.call(local, eventClass));
    for (let n = 0; n < 100; n++) for (const level of ["WARN", "level " + n, "DEBUG", "INFO"]) ringtail.tracelog(level, "");
    say(declared);`);
  assertEquals(said, [2]);
});
