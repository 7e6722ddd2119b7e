#!/usr/bin/env -S deno run -A
/**
 * The `ringtail` command: a table of commands and flags, each calling the library.
 *
 * @module
 */

import { parseArgs } from "@std/cli/parse-args";
import { describeLoss, traceText } from "./src/analysis/text.ts";
import { didYouMean, messageOf, quote } from "./src/model/errors.ts";
import type { LogLevel } from "./src/model/loglevel.ts";
import { fs, nodeProcess } from "./src/platform/builtins.ts";
import { record } from "./src/session/record.ts";
import { createSession, openSession } from "./src/session/sessions.ts";
import type { Outcome, SessionStatus } from "./src/session/status.ts";

interface Arguments {
  readonly words: string[];
  readonly rest: string[];
  text(flag: string): string | undefined;
  has(flag: string): boolean;
}

interface Command {
  /** Each as `-s, --session=NAME`. */
  readonly flags: readonly string[];
  run(args: Arguments): Promise<number | void>;
}

const SESSION = ["-s, --session=NAME", "-u, --userspace"];

const COMMANDS: Record<string, Command> = {
  "create": {
    flags: ["-o, --output=PATH", "--snapshot"],
    async run({ words, text, has }) {
      const session = await createSession({
        name: words[0],
        output: text("output"),
        snapshot: has("snapshot"),
        shared: true,
      });
      console.log(`Session ${session.name} created.\nTraces will be output to ${session.output}`);
    },
  },
  "enable-channel": {
    flags: [...SESSION, "--discard", "--overwrite", "--subbuf-size=SIZE", "--num-subbuf=COUNT"],
    async run({ words, text, has }) {
      const mode = has("overwrite") ? "overwrite" : has("discard") ? "discard" : undefined;
      const subbufCount = has("num-subbuf") ? Number(text("num-subbuf")) : undefined;
      warn(
        await (await openSession(text("session"))).enableChannel(words[0], {
          mode,
          subbufSize: text("subbuf-size"),
          subbufCount,
        }),
      );
    },
  },
  "enable-event": {
    flags: [...SESSION, "-a, --all", "-c, --channel=NAME", "-f, --filter=EXPR", "--loglevel=LEVEL"],
    async run({ words, text, has }) {
      const options = { channel: text("channel"), filter: text("filter"), loglevel: text("loglevel") as LogLevel };
      warn(await (await openSession(text("session"))).enableEvent(has("all") ? "*" : words[0], options));
    },
  },
  "start": { flags: [], run: async ({ words }) => warn(await (await openSession(words[0])).start()) },
  "stop": { flags: [], run: async ({ words }) => summary(await (await openSession(words[0])).stop()) },
  "destroy": { flags: [], run: async ({ words }) => summary(await (await openSession(words[0])).destroy()) },
  "view": {
    flags: ["-t, --trace-path=DIR"],
    async run({ words, text }) {
      const directory = text("trace-path") ?? (await openSession(words[0])).output!;
      for (const chunk of traceText(directory, (loss) => console.error(describeLoss(loss)))) {
        fs().writeFileSync(1, chunk);
      }
    },
  },
  "record": {
    flags: ["-e, --event=PATTERN", "-o, --output=DIR", "--snapshot"],
    async run({ rest, text, has }) {
      const { code, directory, status } = await record(rest, {
        events: text("event"),
        output: text("output"),
        snapshot: has("snapshot"),
      });
      summary(status);
      console.error(`The trace is in ${directory}`);
      return code;
    },
  },
};

function warn({ warnings }: Outcome): void {
  for (const warning of warnings) console.error(`Warning: ${warning}`);
}

function summary(status: SessionStatus): void {
  warn(status);
  const { recorded, discarded, overwritten } = status.counts;
  console.error(`${recorded} events recorded, ${discarded} discarded, ${overwritten} overwritten`);
}

function parse({ flags }: Command, words: string[]): Arguments {
  const specs = flags.map((flag) => /^(?:-(\w), )?--([\w-]+)(=)?/.exec(flag)!);
  const parsed = parseArgs(words, {
    string: ["_", ...specs.filter((spec) => spec[3]).map((spec) => spec[2])],
    boolean: specs.filter((spec) => !spec[3]).map((spec) => spec[2]),
    alias: Object.fromEntries(specs.filter((spec) => spec[1]).map((spec) => [spec[1], spec[2]])),
    "--": true,
    unknown(word: string): void {
      if (word.startsWith("-")) {
        throw new Error(`unknown option ${quote(word)}.${didYouMean(word, specs.map((spec) => `--${spec[2]}`))}`);
      }
    },
  }) as Record<string, never>;
  return { words: parsed._, rest: parsed["--"], text: (flag) => parsed[flag], has: (flag) => Boolean(parsed[flag]) };
}

async function main([name = "", ...words]: string[]): Promise<number> {
  if (!Object.hasOwn(COMMANDS, name)) {
    console.error(`Error: unknown command ${quote(name)}.${didYouMean(name, Object.keys(COMMANDS))}`);
    return 2;
  }
  try {
    return await COMMANDS[name].run(parse(COMMANDS[name], words)) ?? 0;
  } catch (error) {
    console.error(`Error: ${messageOf(error)}`);
    return 1;
  }
}

nodeProcess().exitCode = await main(nodeProcess().argv.slice(2));
