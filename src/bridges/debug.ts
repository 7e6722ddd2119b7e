/**
 * Brings the package `debug` into the logging domain.
 *
 * @module
 */

import { quote } from "../model/errors.ts";
import { wrapMethod } from "../platform/wrap.ts";
import { installOnce } from "./install.ts";
import { logging, util } from "./logging.ts";

interface Debugger {
  readonly namespace: string;
  log?: () => void;
}

/**
 * Records what the enabled namespaces of `debug` print, each as a logger of that name at the level "debug", until the
 * result is disposed of.
 *
 * @param createDebug The default export of `debug`.
 */
export function bridgeDebug(createDebug: object): Disposable {
  if (typeof (createDebug as { formatArgs?: unknown } | undefined)?.formatArgs !== "function") {
    throw new TypeError(`bridgeDebug needs the default export of the package "debug", not ${quote(createDebug)}`);
  }
  return installOnce("debug", () => {
    const domain = logging();
    // This step sees the message before the name, time and colours are added, whichever `log` prints it afterwards.
    return [wrapMethod(createDebug, "formatArgs", (call, args, instance: Debugger) => {
      if (domain.busy) return muteOnce(instance);
      domain.log(String(instance.namespace), "debug", () => util().stripVTControlCharacters(util().format(...args[0])));
      return call(args);
    })];
  }, createDebug);
}

/** Drops a line that only the bridge's own formatting led to. */
function muteOnce(instance: Debugger): void {
  const { log } = instance;
  instance.log = () => void (instance.log = log);
}
