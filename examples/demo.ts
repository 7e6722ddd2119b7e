/** `deno task demo`: traces the example server under load, with the command line, and shows what it recorded. */

import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { addressOf, load, quit } from "./load.ts";

const REQUESTS = 5000;

const home = mkdtempSync(join(tmpdir(), "ringtail-demo-"));
const trace = join(home, "trace");
const env = { ...process.env, RINGTAIL_HOME: home };

/** The arguments that make this runtime run a module. */
function run(module: string, ...args: string[]): string[] {
  return [..."Deno" in globalThis ? ["run", "-A"] : [], fileURLToPath(new URL(module, import.meta.url)), ...args];
}

function ringtail(...args: string[]): void {
  console.log(`\n$ ringtail ${args.map((arg) => arg.includes(" ") ? `'${arg}'` : arg).join(" ")}`);
  const { status } = spawnSync(process.execPath, run("../cli.ts", ...args), { env, stdio: "inherit" });
  if (status !== 0) process.exit(1);
}

console.log(`$ ringtail record -o ${trace} -- examples/server.ts   # and ${REQUESTS} requests from a client`);
const recording = run("../cli.ts", "record", "-o", trace, "--", process.execPath, ...run("./server.ts"));
const server = spawn(process.execPath, recording, { env, stdio: ["ignore", "pipe", "inherit"] });
const exited = once(server, "exit");
const address = await addressOf(server);
await load(address, REQUESTS, 8);
await quit(address);
await exited;

ringtail("view", "-t", trace, "--filter", "id == 4242 || id == 4243");
ringtail("stats", trace);
