/** Prints what a command yields, as text or as machine output. */

import { offerText } from "../platform/output.ts";
import type { Results } from "./results.ts";
import { harmless, writeLines } from "./terminal.ts";
import { TEXT } from "./text.ts";

/** The commands whose text is what they are run for, which -q therefore leaves, as it does any result's `lines`. */
const ANSWERS: readonly string[] = ["scope", "listen"];

/** How the general options want things printed. */
export interface Style {
  readonly mi?: "xml" | "json";
  /** Leaves out text, warnings and errors, but not machine output. */
  readonly quiet?: boolean;
}

/** Prints a result and its `warnings`. Gives false if nobody is reading any more. */
export async function printResult(
  style: Style,
  command: keyof Results,
  yielded: object,
  success = true,
): Promise<boolean> {
  const { warnings = [], ...result } = yielded as { warnings?: readonly string[]; hints?: object };
  printWarnings(style, warnings);
  if (style.mi === "json") {
    const { hints: _, ...output } = result;
    return printJson(command, { success, output, warnings });
  }
  if (style.mi === "xml") return await printXml(command, result, success);
  const isAnswer = ANSWERS.includes(command) || "lines" in result;
  return style.quiet && !isAnswer || writeLines(descriptorOf(command), TEXT[command]!(result as never));
}

/** Prints warnings, on stderr. */
export function printWarnings({ quiet }: Style, warnings: readonly string[]): void {
  if (!quiet) writeLines(2, warnings.map((warning) => `Warning: ${warning}`));
}

/** Prints why a command failed. */
export async function printFailure(style: Style, command: string | undefined, error: string): Promise<void> {
  if (!style.quiet) writeLines(2, `Error: ${error}`.split("\n"));
  if (style.mi === "json") printJson(command, { success: false, error });
  if (style.mi === "xml" && command !== undefined) await printXml(command, undefined, false);
}

/** The standard output of `record` is its command's. */
function descriptorOf(command: string | undefined): 1 | 2 {
  return command === "record" ? 2 : 1;
}

function printJson(command: string | undefined, rest: object): boolean {
  const text = JSON.stringify({ command, ...rest }, (_, value) => typeof value === "bigint" ? String(value) : value);
  return offerText(descriptorOf(command), `${harmless(text)}\n`);
}

async function printXml(command: string, result: object | undefined, success: boolean): Promise<boolean> {
  return offerText(descriptorOf(command), (await import("./xml.ts")).xmlDocument(command, result, success));
}
