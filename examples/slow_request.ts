// A server that takes a snapshot by itself when a request lasts over 500 ms.
//
//   deno run -A examples/slow_request.ts [DIRECTORY]      (or: bun examples/slow_request.ts [DIRECTORY])
//
// Ask it for /fast a few times and then for /slow, and read DIRECTORY/event-* with `ringtail view` or babeltrace2.
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { flightRecorder, t, tracepoint } from "../mod.ts";

const query = tracepoint("db:query", { request: t.u32, attempt: t.u8 });
const served = tracepoint("http:request", { request: t.u32, path: t.string, ms: t.f64 });

const output = process.argv[2] ?? "./traces";
await flightRecorder({ output, snapshotOn: { event: "http:request", filter: "ms > 500" } });

let requests = 0;
const server = createServer(async ({ url: path = "/" }, response) => {
  const request = ++requests;
  const began = performance.now();
  for (let attempt = 1; attempt <= (path === "/slow" ? 3 : 1); attempt++) {
    query({ request, attempt });
    if (path === "/slow") await sleep(200);
  }
  served({ request, path, ms: performance.now() - began });
  response.end("done\n");
});
server.listen(0, "127.0.0.1", () => {
  console.log(`Try http://127.0.0.1:${(server.address() as AddressInfo).port}/slow and look in ${output}`);
});
