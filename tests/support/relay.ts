// A private lttng-relayd on free loopback ports. It has types because the benchmark uses it too.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";

/** Ports that nothing listens on. */
export async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => new Promise((resolve) => server.close(resolve))));
  return ports;
}

/** The command that runs a relay. */
export function relayCommand(host: string, [control, data, live]: number[], output: string): string[] {
  const url = (port: number) => `tcp${host.startsWith("[") ? 6 : ""}://${host}:${port}`;
  return ["lttng-relayd", "-C", url(control), "-D", url(data), "-L", url(live), "-o", output];
}

export class Relay {
  readonly home = mkdtempSync(join(tmpdir(), "ringtail-relay-"));
  /** Where it writes. */
  readonly output = join(this.home, "traces");
  readonly ports: number[];
  readonly url: string;
  /** What it has complained of. */
  stderr = "";
  #child: ChildProcess | undefined;
  #exited: Promise<unknown> | undefined;

  constructor(ports: number[]) {
    this.ports = ports;
    this.url = `net://127.0.0.1:${ports[0]}:${ports[1]}`;
    mkdirSync(this.output);
  }

  /** Resolves once it listens. */
  async start(...options: string[]): Promise<void> {
    const [command, ...args] = relayCommand("127.0.0.1", this.ports, this.output);
    const env = { PATH: process.env.PATH, HOME: this.home, LTTNG_HOME: this.home };
    const health = { LTTNG_RELAYD_HEALTH: join(this.home, "health") };
    const child = spawn(command, [...args, ...options], {
      env: { ...env, ...health },
      stdio: ["ignore", "ignore", "pipe"],
    });
    child.stderr!.on("data", (text) => this.stderr += text);
    [this.#child, this.#exited] = [child, once(child, "close")];
    for (const port of this.ports) {
      while (!await listens(port)) {
        if (!this.running) throw new Error(`lttng-relayd did not start: ${this.stderr}`);
        await new Promise((resolve) => setTimeout(resolve, 10));
      }
    }
  }

  get running(): boolean {
    return this.#child?.exitCode === null && this.#child.signalCode === null;
  }

  signal(signal: string): void {
    if (this.running) process.kill(this.#child!.pid!, signal);
  }

  async kill(): Promise<void> {
    this.signal("SIGKILL");
    await this.#exited;
  }

  /** The files that it has written, by their paths within `output`. */
  files(): string[] {
    return readdirSync(this.output, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile())
      .map((entry) => join(entry.parentPath, entry.name).slice(this.output.length + 1)).sort();
  }
}

/** Calls `body` with a running relay, then ends it and removes what it wrote. */
export async function withRelay<T>(body: (relay: Relay) => T | Promise<T>, ...options: string[]): Promise<T> {
  const relay = new Relay(await freePorts(3));
  try {
    await relay.start(...options);
    return await body(relay);
  } finally {
    await relay.kill();
    rmSync(relay.home, { recursive: true, force: true });
  }
}

function listens(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => (socket.destroy(), resolve(true))).on(
      "error",
      () => resolve(false),
    );
  });
}
