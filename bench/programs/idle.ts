/** Does nothing, and prints the share of a core and the megabytes that this took. With an argument, it is traced. */

import { readFileSync } from "node:fs";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";

const SECONDS = 20;

if (process.argv[2]) await import("./brief.ts");
// The runtime's own start-up work is over by then. Bun collects garbage in each thread every second for the first 30.
await sleep(40_000);
const before = process.cpuUsage();
await sleep(SECONDS * 1000);
const { user, system } = process.cpuUsage(before);
const status = readFileSync("/proc/self/status", "utf8");
const [memory, anonymous] = [/VmRSS:\s*(\d+)/, /RssAnon:\s*(\d+)/].map((line) =>
  Number(line.exec(status)![1]) * 1024e-6
);
console.log(JSON.stringify({ cpu: (user + system) / (SECONDS * 1e4), memory, anonymous }));
