/**
 * An HTTP server that hands the counting of primes to worker threads, with five events for each request.
 *
 *     ringtail record -- deno run -A examples/server.ts [PORT]
 *
 * It prints its address. `/primes/N` counts the primes below N, and `/quit` ends it.
 */

import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { t, tracepoint } from "../mod.ts";

const request = tracepoint("http:request", { id: t.u32, path: t.string }, { loglevel: "INFO" });
const response = tracepoint("http:response", { id: t.u32, status: t.u16, ms: t.f64 }, { loglevel: "INFO" });
const queued = tracepoint("pool:queued", { id: t.u32, worker: t.u8, waiting: t.u16 });
const started = tracepoint("job:started", { id: t.u32, below: t.u32 });
const finished = tracepoint("job:finished", { id: t.u32, primes: t.u32 });

const WORKERS = 2;

function countPrimes(below: number): number {
  const composite = new Uint8Array(below);
  let count = 0;
  for (let n = 2; n < below; n++) {
    if (composite[n]) continue;
    count++;
    for (let multiple = n * n; multiple < below; multiple += n) composite[multiple] = 1;
  }
  return count;
}

function work(): void {
  parentPort!.on("message", ([id, below]: [number, number]) => {
    started({ id, below });
    const primes = countPrimes(below);
    finished({ id, primes });
    parentPort!.postMessage([id, primes]);
  });
}

function serve(port: number): void {
  const waiting = new Map<number, (primes: number) => void>();
  const workers = Array.from({ length: WORKERS }, () => new Worker(new URL(import.meta.url)));
  for (const worker of workers) {
    worker.on("message", ([id, primes]: [number, number]) => {
      waiting.get(id)!(primes);
      waiting.delete(id);
    });
  }
  let requests = 0;
  const server = createServer(({ url: path = "" }, reply) => {
    if (path === "/quit") return void reply.end(() => process.exit());
    const id = requests++;
    const began = performance.now();
    const answer = (status: number, body: string): void => {
      response({ id, status, ms: performance.now() - began });
      reply.statusCode = status;
      reply.end(`${body}\n`);
    };
    request({ id, path });
    const below = /^\/primes\/(\d{1,7})$/.exec(path)?.[1];
    if (below === undefined) return answer(404, "try /primes/1000");
    queued({ id, worker: id % WORKERS, waiting: waiting.size });
    waiting.set(id, (primes) => answer(200, String(primes)));
    workers[id % WORKERS].postMessage([id, Number(below)]);
  });
  server.listen(port, "127.0.0.1", () => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`));
}

if (isMainThread) serve(Number(process.argv[2] ?? 0));
else work();
