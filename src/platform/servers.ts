/** Steps between the runtime's own HTTP server, `Deno.serve` or `Bun.serve`, and the program's handlers. */

import { deno } from "./runtime.ts";
import { wrapMethod } from "./wrap.ts";

/** Runs in place of a handler. `respond` runs the handler. */
export type AroundRequest = (request: Request, respond: () => unknown) => unknown;

/** Routes the requests of servers that start from now on through `around`. Gives a function that ends this. */
export function interceptServers(around: AroundRequest): () => void {
  let active = true;
  const handler = (given: unknown): unknown => {
    if (typeof given !== "function") return given;
    function intercepted(this: unknown, ...args: [Request]): unknown {
      const respond = (): unknown => Reflect.apply(given as () => unknown, this, args);
      return active ? around(args[0], respond) : respond();
    }
    // Deno makes only the arguments that a handler declares.
    return Object.defineProperty(intercepted, "length", { value: Math.max(given.length, 1) });
  };
  // A route is a handler, a table of them by method, or something static.
  const routes = (given: unknown): unknown =>
    isObject(given) && [Object.prototype, null].includes(Object.getPrototypeOf(given))
      ? Object.fromEntries(Object.entries(given).map(([key, route]) => [key, routes(route)]))
      : handler(given);
  const bunArguments = (args: unknown[]): unknown[] => args.map((given) => changed(given, { fetch: handler, routes }));

  const { Bun } = globalThis as { Bun?: object };
  const undo = deno
    ? wrapMethod(deno, "serve", (call, args) => call(args.map((given) => changed(handler(given), { handler }))))
    : Bun && wrapMethod(Bun, "serve", (call, args) => {
      const server = call(bunArguments(args));
      // With `bun --hot`, the same server comes back each time.
      if (!Object.hasOwn(server, "reload")) wrapMethod(server, "reload", (call, args) => call(bunArguments(args)));
      return server;
    });
  return () => {
    active = false;
    undo?.();
  };
}

function isObject(value: unknown): value is object {
  return typeof value === "object" && value !== null;
}

/** Options with some values changed. They may be a framework's application, so the copy keeps all else about them. */
function changed(options: unknown, changes: Record<string, (value: unknown) => unknown>): unknown {
  if (!isObject(options)) return options;
  const properties: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(options);
  // A getter may read private fields, which the copy lacks.
  for (let at = options; at && at !== Object.prototype; at = Object.getPrototypeOf(at)) {
    for (const [key, { get }] of Object.entries(Object.getOwnPropertyDescriptors(at))) {
      if (get) properties[key] = { get: () => Reflect.get(options, key), enumerable: true, configurable: true };
    }
  }
  for (const [key, change] of Object.entries(changes)) {
    const value = Reflect.get(options, key);
    if (value) properties[key] = { value: change(value), enumerable: true, writable: true, configurable: true };
  }
  return Object.create(Object.getPrototypeOf(options), properties);
}
