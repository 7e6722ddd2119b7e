/** Keeps each bridge to one installation in a thread, whichever copy of the library asks. */

import { tracer } from "../tracer/tracer.ts";

/**
 * Runs `install`, which gives the steps that undo it, unless the bridge `name` is installed on `target` already.
 * Disposing of the result removes the bridge.
 */
export function installOnce(name: string, install: () => (() => void)[], target: object = globalThis): Disposable {
  const installed = tracer().keep(`bridge ${name}`, () => new WeakMap<object, Disposable>());
  if (installed.has(target)) return installed.get(target)!;
  const steps = install();
  const bridge: Disposable = {
    [Symbol.dispose](): void {
      if (installed.get(target) !== bridge) return;
      installed.delete(target);
      for (const undo of steps) undo();
    },
  };
  installed.set(target, bridge);
  return bridge;
}
