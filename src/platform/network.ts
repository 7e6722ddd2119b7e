/** Reaching other hosts. */

import { allowed } from "./runtime.ts";

/** Throws an error that names the missing flag unless these ports of `host` may be reached. `peer` says what it is. */
export function requireNet(peer: string, host: string, ...ports: number[]): void {
  const missing = ports.map((port) => `${host}:${port}`).filter((host) => !allowed({ name: "net", host }));
  if (missing.length > 0) throw new Error(`connecting to ${peer} needs --allow-net=${missing.join(",")}`);
}

/** The text at a URL. */
export async function fetchText(url: URL): Promise<string> {
  const response = await fetch(url);
  const text = await response.text();
  if (!response.ok) throw new Error(`${url} gave status ${response.status}`);
  return text;
}
