/** Does nothing, and prints the share of a core and the megabytes that this took. With an argument, it is traced. */

import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";

const SECONDS = 5;

if (process.argv[2]) await import("./brief.ts");
// The runtime's own start-up work, such as its first collections, is over by then.
await sleep(10_000);
const before = process.cpuUsage();
await sleep(SECONDS * 1000);
const { user, system } = process.cpuUsage(before);
console.log(JSON.stringify({ cpu: (user + system) / (SECONDS * 1e4), memory: process.memoryUsage().rss / 1e6 }));
