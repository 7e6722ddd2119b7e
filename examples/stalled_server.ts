// A server with an endless loop in it. The watchdog takes a snapshot while the loop still runs.
//
//   deno run -A examples/stalled_server.ts [DIRECTORY]      (or: bun examples/stalled_server.ts [DIRECTORY])
//
// Ask it for /?step=10 and then for /?step=0. The end of DIRECTORY/stall-* shows which request hangs, and why.
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { flightRecorder, t, tracepoint } from "../mod.ts";

const began = tracepoint("report:begin", { step: t.i32 });
const ended = tracepoint("report:end", { pages: t.u32 });

const output = process.argv[2] ?? "./traces";
await flightRecorder({ output, stall: "1s" });

const server = createServer(({ url = "/" }, response) => {
  const step = Number(new URL(url, "http://localhost").searchParams.get("step") ?? 10);
  began({ step });
  let pages = 0;
  // The bug: with a step of 0 this never ends.
  for (let row = 0; row < 100; row += step) pages++;
  ended({ pages });
  response.end(`${pages} pages\n`);
});
server.listen(0, "127.0.0.1", () => {
  console.log(`Try http://127.0.0.1:${(server.address() as AddressInfo).port}/?step=0 and look in ${output}`);
});
