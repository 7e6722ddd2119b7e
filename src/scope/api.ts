/** What the page can ask for. All pages of one scope see the same process. */

import { quote } from "../model/errors.ts";
import { parseCount } from "../model/units.ts";
import { listProcesses } from "../session/processes.ts";
import type { Routes } from "./server.ts";
import { type Setup, Watch } from "./watch.ts";

/** The routes, and the watch behind them. */
export class Api {
  readonly #setup: Setup;
  #watch: Watch | undefined;
  #switching: Promise<unknown> = Promise.resolve();
  #closed = false;

  constructor(setup: Setup) {
    this.#setup = setup;
  }

  readonly routes: Routes = {
    "GET api/processes": async () => {
      const { processes, warnings } = await listProcesses();
      return { processes: processes.map(({ pid, name, runtime }) => ({ pid, name, runtime })), warnings };
    },
    "GET api/frame": ({ id, since, revision }) => {
      const known = id === this.#watch?.id;
      return this.#watch?.frame(known ? count("since", since) : 0, known ? count("revision", revision) : -1);
    },
    "POST api/watch": ({ pid }) => this.watch(pid as number),
    "POST api/set": ({ specification }) => this.#watched().set(text("the specification", specification)),
    "POST api/graph": ({ name, graphed }) => this.#watched().graph(text("the name", name), graphed === true),
  };

  /** Turns to a process. If that fails, the one before stays. */
  watch(pid: number): Promise<void> {
    const result = this.#switching.then(async () => {
      if (this.#closed) throw new Error("the scope is closed");
      const before = this.#watch;
      this.#watch = await Watch.start(pid, this.#setup);
      await before?.close();
    });
    this.#switching = result.catch(() => {});
    return result;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#switching;
    await this.#watch?.close();
  }

  #watched(): Watch {
    if (!this.#watch) throw new Error("choose a process first");
    return this.#watch;
  }
}

function count(what: string, value: unknown): number {
  return parseCount(what, /^\d+$/.test(String(value)) ? Number(value) : value, 0);
}

function text(what: string, value: unknown): string {
  if (typeof value !== "string") throw new TypeError(`${what} must be text, not ${quote(value)}`);
  return value;
}
