/** Usage: fill.ts DIRECTORY EVENTS. Writes a trace of two-integer events. Needs RINGTAIL_ALLOW_BLOCKING. */

import process from "node:process";
import { createSession, t, tracepoint } from "../../mod.ts";

const two = tracepoint("bench:two", { a: t.i32, b: t.i32 });
await using session = await createSession({ output: process.argv[2] });
await session.enableChannel("bench", { blockingTimeout: "inf" });
await session.enableEvent("*", { channel: "bench" });
await session.start();
for (let i = 0, events = Number(process.argv[3]); i < events; i++) two({ a: i, b: i });
