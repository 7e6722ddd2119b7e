/** Where a call came from. */

/** One call on the stack. */
export interface Frame {
  /** The function's name, or "". */
  readonly name: string;
  readonly file: string;
  readonly line: number;
}

const FRAME = /^\s*at (?:async )?(?:(.*?) \()?(.*?):(\d+)(?::\d+)?\)?$/;

/** Up to `depth` calls that led to the running function `callee`, innermost first. Costs microseconds. */
export function callersOf(callee: (...args: never[]) => unknown, depth: number): Frame[] {
  const limit = Error.stackTraceLimit;
  try {
    const holder: { stack?: unknown } = {};
    Error.stackTraceLimit = depth + 2;
    Error.captureStackTrace(holder, callee);
    return String(holder.stack).split("\n").flatMap((text) => {
      const match = FRAME.exec(text);
      if (!match || match[2] === "native") return [];
      const file = match[2].startsWith("file://") ? decodeURIComponent(match[2].slice(7)) : match[2];
      return [{ name: match[1] === "<anonymous>" ? "" : match[1] ?? "", file, line: Number(match[3]) }];
    }).slice(0, depth);
  } catch {
    // The program's own Error.prepareStackTrace threw.
    return [];
  } finally {
    Error.stackTraceLimit = limit;
  }
}
