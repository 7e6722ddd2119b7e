/** Listening to `node:diagnostics_channel`. */

import { builtin } from "../platform/builtins.ts";

const diagnostics = builtin<typeof import("node:diagnostics_channel")>("node:diagnostics_channel");

/** Calls `listener` with each message of a channel, and gives a function that ends this. */
export function subscribe<Message>(name: string, listener: (message: Message) => void): () => void {
  const channel = diagnostics().channel(name);
  const guarded = (message: unknown): void => {
    try {
      listener(message as Message);
    } catch {
      // Anyone may publish anything, and a subscriber's error would be the program's uncaught exception.
    }
  };
  channel.subscribe(guarded);
  return () => void channel.unsubscribe(guarded);
}
