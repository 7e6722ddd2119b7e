/** What tracing costs a whole process: starting, idling, and serving requests. */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { addressOf, load, quit } from "../examples/load.ts";
import { checkTrace, type Figures, median } from "./measure.ts";
import { command, type Runtime, Scratch } from "./runtimes.ts";

const STARTS = 21;
const REQUESTS = 20_000;
const SERVER_ROUNDS = 9;

function startSession(scratch: Scratch, runtime: Runtime): (...args: string[]) => string {
  const cli = (...args: string[]): string => scratch.run(command(runtime, "cli.ts", ["-q", ...args]));
  cli("create", "bench", "--output", `${scratch.directory}/trace`);
  cli("enable-event", "-a");
  cli("start");
  return cli;
}

/** Milliseconds over an empty script, for a brief traced one and for a command. The three take turns. */
export function measureStarting(runtime: Runtime): Figures {
  using scratch = new Scratch();
  using withSession = new Scratch();
  withSession.run(command(runtime, "cli.ts", ["create"]));
  const times = Array.from({ length: STARTS }, () => [
    scratch.time(command(runtime, "bench/programs/empty.ts")),
    scratch.time(command(runtime, "bench/programs/brief.ts")),
    withSession.time(command(runtime, "cli.ts", ["status"])),
  ]);
  const over = (index: number): number => median(times.map((round) => round[index] - round[0]));
  return { briefScript: over(1), cliCommand: over(2) };
}

/** The percent of a core, and the megabytes, that being recorded adds to an idle process. */
export function measureIdling(runtime: Runtime): Figures {
  using scratch = new Scratch();
  const cli = startSession(scratch, runtime);
  const [plain, traced] = [[], ["traced"]].map((args) =>
    JSON.parse(scratch.run(command(runtime, "bench/programs/idle.ts", args)))
  );
  cli("destroy");
  checkTrace(`${scratch.directory}/trace`, 1);
  return { idleCpu: traced.cpu, idleMemory: traced.memory - plain.memory };
}

/** The example server's requests per second when recorded, over those when not. Two servers take turns under load. */
export async function measureServing(runtime: Runtime): Promise<Figures> {
  using scratch = new Scratch();
  const cli = startSession(scratch, runtime);
  const [program, ...args] = command(runtime, "examples/server.ts");
  const servers = ["off", "on"].map((RINGTAIL) =>
    spawn(program, args, { env: { ...scratch.env, RINGTAIL }, stdio: ["ignore", "pipe", "inherit"] })
  );
  const exits = servers.map((server) => once(server, "exit"));
  const addresses = await Promise.all(servers.map(addressOf));
  const ratios: number[] = [];
  for (let round = 0; round <= SERVER_ROUNDS; round++) {
    const times = [0, 0];
    for (const index of round % 2 ? [0, 1] : [1, 0]) {
      const began = performance.now();
      await load(addresses[index], REQUESTS, 32);
      times[index] = performance.now() - began;
    }
    if (round > 0) ratios.push(times[0] / times[1]);
  }
  await Promise.all([...addresses.map(quit), ...exits]);
  cli("destroy");
  checkTrace(`${scratch.directory}/trace`, (SERVER_ROUNDS + 1) * REQUESTS * 5);
  return { serving: median(ratios) };
}
