/** Shared sessions that last only as long as the command that made them. */

import type { Scope } from "../control/scope.ts";
import { removeTree } from "../platform/files.ts";
import { processState } from "../platform/processes.ts";
import { SessionHandle } from "./session_handle.ts";

/** An output that goes when its session does. It is in the store, where every traced process may write. */
export function scratchOutput(scope: Scope, name: string): string {
  return `${scope.store!.directory}/${name}`;
}

/** Destroys the sessions whose owners have ended. Their traces stay, except in a scratch output. */
export async function removeAbandoned(scope: Scope): Promise<void> {
  for (const session of scope.read().sessions) {
    if (!session.owner || processState(session.owner) !== "ended") continue;
    try {
      await new SessionHandle(scope, session, true).destroy();
      if (session.output === scratchOutput(scope, session.name)) removeTree(session.output);
    } catch {
      // Another command may be clearing it away too.
    }
  }
}
