// A private LTTng session daemon. Root's daemon always uses the machine's one run directory, so as root everything
// here runs as `nobody`, whose daemon lives in its own LTTNG_HOME. Any number of these can run at once.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, chownSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import process from "node:process";

const NOBODY = 65534;

/** What `peerTest` must find before `withLttng` can run and compile. */
export const LTTNG_PEERS = ["lttng", "lttng-sessiond", "lttng-gen-tp", "gcc"];

/** A running daemon. It has types because the benchmark uses it too. */
interface Lttng {
  /** A directory that the daemon and traced programs can write to. */
  home: string;
  /** Runs the `lttng` command and gives its output. */
  lttng(...args: string[]): string;
  /** Builds a C file against LTTng-UST and gives the program's path. */
  compile(source: string): string;
  /** Runs a program where the daemon sees it, and gives its output. */
  run(...words: string[]): string;
}

/** Calls `body` with a running daemon, then ends the daemon and removes its home. */
export async function withLttng<T>(body: (daemon: Lttng) => T | Promise<T>): Promise<T> {
  const home = mkdtempSync(join(tmpdir(), "ringtail-lttng-"));
  const isRoot = process.getuid!() === 0;
  if (isRoot) chownSync(home, NOBODY, NOBODY);
  const prefix = isRoot ? ["setpriv", `--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups"] : [];
  const env = { PATH: process.env.PATH, HOME: home, LTTNG_HOME: home, LTTNG_UST_REGISTER_TIMEOUT: "-1" };
  const run = (...words: string[]) => {
    const [command, ...args] = [...prefix, ...words];
    return execFileSync(command, args, { env, cwd: home, encoding: "utf8", stdio: ["ignore", "pipe", "pipe"] });
  };
  const lttng = (...args: string[]) => run("lttng", "--no-sessiond", ...args);
  const compile = (source: string) => {
    const program = join(home, basename(source, ".c"));
    execFileSync("gcc", ["-O2", "-I", dirname(source), "-o", program, source, "-llttng-ust", "-ldl"]);
    chmodSync(program, 0o755);
    return program;
  };

  const [command, ...args] = [...prefix, "lttng-sessiond", "--no-kernel", "--quiet"];
  const daemon = spawn(command, args, { env, cwd: home, stdio: ["ignore", "ignore", "inherit"] });
  const exited = once(daemon, "exit");
  try {
    while (!answers(lttng)) {
      if (daemon.exitCode !== null || daemon.signalCode !== null) throw new Error("lttng-sessiond did not start");
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
    return await body({ home, lttng, compile, run });
  } finally {
    daemon.kill("SIGTERM");
    // After some failed commands the daemon no longer ends when asked.
    const insist = setTimeout(() => daemon.kill("SIGKILL"), 5000);
    await exited;
    clearTimeout(insist);
    rmSync(home, { recursive: true, force: true });
  }
}

function answers(lttng: Lttng["lttng"]) {
  try {
    lttng("list");
    return true;
  } catch {
    return false;
  }
}
