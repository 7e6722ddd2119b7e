/** How LTTng's saved sessions spell the things that Ringtail also has. */

/** Rises when an older Ringtail would misread the notes in a file. */
export const FORMAT_VERSION = 1;

/** The ending of a saved session's file name. */
export const EXTENSION = ".lttng";

/** The contexts that both the schema and LTTng's user space tracer have. In a file they are in upper case. */
export const COMMON_CONTEXTS: readonly string[] = ["vpid", "vtid", "pthread_id", "procname", "ip"];

/** The elements whose range is less than Ringtail's. A larger value is saved as this one, with a note beside it. */
export const MAXIMA: Readonly<Record<string, number>> = {
  switch_timer_interval: 2 ** 32 - 1,
  read_timer_interval: 2 ** 32 - 1,
  live_timer_interval: 2 ** 32 - 1,
  blocking_timeout: 2 ** 31 * 1000,
};

const CONTROL_PORT = "5342";
const DATA_PORT = "5343";

/** The two URIs that a relay's URL stands for. */
export function relayUris(url: string): { control: string; data: string } {
  const [, six, host, control = CONTROL_PORT, data = DATA_PORT, path = ""] =
    /^net(6?):\/\/(\[[^\]]*\]|[^:/]*)(?::(\d+))?(?::(\d+))?(?:\/(.*))?/s.exec(url)!;
  const base = `tcp${six || 4}://${host}`;
  return { control: `${base}:${control}/${path}`, data: `${base}:${data}/` };
}

/** The relay's URL for a control URI and a data URI. */
export function relayUrl(controlUri: string, dataUri: string): string {
  const [control, data] = [controlUri, dataUri].map((uri) =>
    /^tcp[46]?:\/\/(\[[^\]]+\]|[^:/[\]]+)(?::(\d+))?(?:\/(.*))?$/s.exec(uri.trim())
  );
  if (!control || !data) throw new TypeError("a relay's URIs must have the form tcp4://HOST:PORT/PATH");
  const [, host, port = CONTROL_PORT, path] = control;
  if (host !== data[1]) throw new TypeError("a relay's control and data URIs must name the same host");
  return `net${host.startsWith("[") ? 6 : ""}://${host}:${port}:${data[2] ?? DATA_PORT}${path ? `/${path}` : ""}`;
}
