/** The permission to reach a relay. */

import { allowed } from "./runtime.ts";

/** Throws an error that names the missing flag unless these ports of `host` may be reached. */
export function requireNet(host: string, ...ports: number[]): void {
  const missing = ports.map((port) => `${host}:${port}`).filter((host) => !allowed({ name: "net", host }));
  if (missing.length > 0) throw new Error(`connecting to a relay needs --allow-net=${missing.join(",")}`);
}
