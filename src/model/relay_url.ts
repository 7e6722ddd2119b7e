/** The URLs of a relay: `net://HOST[:CONTROL[:DATA]][/PATH]`, a pair of `tcp://` URLs, and a live session's. */

import { quote } from "./errors.ts";

const CONTROL_PORT = 5342;
const DATA_PORT = 5343;

/** The port on which a relay serves live viewers, unless it was told otherwise. */
export const LIVE_PORT = 5344;

/** The relay takes a path of less than 4096 bytes, to which it adds. */
const MAX_PATH = 1024;

/** Where a relay listens. An IPv6 host is in brackets. */
export interface RelayAddress {
  readonly host: string;
  readonly control: number;
  readonly data: number;
  /** Where the traces go under the relay's directory for this machine, or "" for the session's name and date. */
  readonly path: string;
}

/** A live session on a relay. */
export interface LiveAddress {
  readonly host: string;
  readonly port: number;
  /** The machine that is traced. */
  readonly hostname: string;
  readonly session: string;
}

/** Whether `text` is meant as one of these URLs, well formed or not. */
export function isNetworkUrl(text: unknown): boolean {
  return (typeof text === "string" || text instanceof URL) && /^(net|tcp)[46]?:\/\//.test(String(text));
}

/** The address in a `net://` or `net6://` URL. */
export function parseRelayUrl(url: string): RelayAddress {
  const { host, ports: [control = CONTROL_PORT, data = DATA_PORT], path } = split(url, "net", 2);
  if (control === data) refuse(url, "the control port and the data port must differ");
  return { host, control, data, path };
}

/** The URL of an address, with both ports. */
export function formatRelayUrl({ host, control, data, path }: RelayAddress): string {
  return `net${host.startsWith("[") ? 6 : ""}://${host}:${control}:${data}${path && `/${path}`}`;
}

/** The relay's URL for a control URL and a data URL. */
export function joinRelayUrls(controlUrl: string, dataUrl: string): string {
  const [control, data] = [controlUrl, dataUrl].map((url) => split(url, "tcp", 1));
  if (control.host !== data.host) throw new TypeError("a relay's control and data URLs must name the same host");
  return formatRelayUrl({ ...control, control: control.ports[0] ?? CONTROL_PORT, data: data.ports[0] ?? DATA_PORT });
}

/** The address in `net://HOST[:PORT]/host/HOSTNAME/SESSION`, which is also how babeltrace2 names a live session. */
export function parseLiveUrl(url: string): LiveAddress {
  const { host, ports: [port = LIVE_PORT], path } = split(url, "net", 1);
  const [, hostname, session] = /^host\/([^/]+)\/([^/]+)$/.exec(path) ??
    refuse(url, "a live session is net://HOST[:PORT]/host/HOSTNAME/SESSION");
  return { host, port, hostname, session };
}

/** The URL of a live session. */
export function formatLiveUrl({ host, port, hostname, session }: LiveAddress): string {
  return `net${host.startsWith("[") ? 6 : ""}://${host}:${port}/host/${hostname}/${session}`;
}

function split(url: string, scheme: string, portCount: number): { host: string; ports: number[]; path: string } {
  const [, given, family, host, ports, path = ""] = /^([a-z]+)([46]?):\/\/(\[[^\]]*\]|[^:/]*)([^/]*)(?:\/(.*))?$/s
    .exec(url) ?? [];
  if (given !== scheme) {
    refuse(url, given === "tcp" ? "tcp:// is for a control URL and a data URL together" : `expected ${scheme}://HOST`);
  }
  if (family === "6" && !host.startsWith("[")) refuse(url, "an IPv6 address goes in brackets");
  if (family !== "6" && host.startsWith("[")) refuse(url, `an IPv6 address needs ${scheme}6://`);
  const valid = family === "6" ? URL.canParse(`http://${host.replace(/%[\w.-]+]$/, "]")}`) : /^\w[\w.-]*$/.test(host);
  if (!valid) refuse(url, host === "" ? "it names no host" : `${quote(host)} is not a host`);
  const [before, ...numbers] = ports.split(":");
  if (before !== "" || numbers.length > portCount) {
    refuse(url, `the host is followed by at most ${portCount === 1 ? "one port" : "two ports"}`);
  }
  for (const port of numbers) {
    if (!/^\d+$/.test(port) || Number(port) < 1 || Number(port) > 65535) {
      refuse(url, `${quote(port)} is not a port from 1 to 65535`);
    }
  }
  const parts = path.split("/").filter(Boolean);
  if (parts.some((part) => part.endsWith(".."))) refuse(url, 'the path cannot have ".."');
  if (/\p{Cc}/u.test(path)) refuse(url, "the path cannot have control characters");
  if (path.length > MAX_PATH) refuse(url, `the path is longer than ${MAX_PATH} characters`);
  return { host, ports: numbers.map(Number), path: parts.join("/") };
}

function refuse(url: string, reason: string): never {
  throw new TypeError(`invalid relay URL ${quote(url)}: ${reason}`);
}
