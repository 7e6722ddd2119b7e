// Serves the project's files on loopback, as a host of raw files would.
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { extname, join } from "node:path";
import { ROOT } from "./sandbox.ts";

const TYPES = { ".ts": "application/typescript", ".js": "text/javascript", ".json": "application/json" };

/** Gives `{ url }`, and closes when disposed of. */
export async function serveProject() {
  const server = createServer(async (request, response) => {
    const { pathname } = new URL(request.url, "http://localhost");
    const body = await readFile(join(ROOT, pathname)).catch(() => undefined);
    response.writeHead(body ? 200 : 404, { "content-type": TYPES[extname(pathname)] ?? "text/plain" }).end(body);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    [Symbol.asyncDispose]: () => new Promise((resolve) => (server.close(resolve), server.closeAllConnections())),
  };
}
