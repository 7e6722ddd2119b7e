/** The control socket: one line of JSON each way. While it works on a request, the server sends spaces. */

import type { Server, Socket } from "node:net";
import { messageOf } from "../model/errors.ts";
import { net } from "../platform/builtins.ts";
import { type Envelope, PROTOCOL_VERSION } from "./protocol.ts";

/** The longest path that every system's `sockaddr_un` holds. */
export const MAX_SOCKET_PATH = 103;

const MAX_REQUEST = 1 << 20;
const MAX_REPLY = 1 << 28;
const REQUEST_TIMEOUT_MS = 10_000;
const HEARTBEAT_MS = 500;

/** Answers requests on the socket at `path`. `handle` must not reject. */
export function listen(path: string, handle: (request: unknown) => Promise<Envelope>): Promise<Server> {
  const server = net().createServer(async (socket) => {
    let heartbeat: ReturnType<typeof setInterval> | undefined;
    let answer: Envelope;
    try {
      const { version, request } = await readLine(socket, MAX_REQUEST, REQUEST_TIMEOUT_MS) as Record<string, unknown>;
      if (version !== PROTOCOL_VERSION) {
        throw new Error(`it speaks control protocol ${PROTOCOL_VERSION}, not ${version}`);
      }
      heartbeat = setInterval(() => socket.write(" "), HEARTBEAT_MS);
      answer = await handle(request);
    } catch (error) {
      answer = { error: messageOf(error) };
    }
    clearInterval(heartbeat);
    socket.end(`${JSON.stringify(answer)}\n`, () => socket.destroy());
  });
  return new Promise((resolve, reject) => server.on("error", reject).listen(path, () => resolve(server)));
}

/** Sends a request and gives the envelope that comes back. Fails with ETIMEDOUT after `patience` ms of silence. */
export async function exchange(path: string, request: unknown, patience: number): Promise<unknown> {
  const socket = net().connect(path);
  socket.once("connect", () => socket.write(`${JSON.stringify({ version: PROTOCOL_VERSION, request })}\n`));
  try {
    return await readLine(socket, MAX_REPLY, patience);
  } finally {
    socket.destroy();
  }
}

function readLine(socket: Socket, limit: number, patience: number): Promise<unknown> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  return new Promise<string>((resolve, reject) => {
    const fail = (code: string, message: string) => (): void => reject(Object.assign(new Error(message), { code }));
    const wait = (): void => {
      clearTimeout(timer);
      timer = setTimeout(fail("ETIMEDOUT", `no answer came in ${patience / 1000} s`), patience);
    };
    let text = "";
    wait();
    socket.setEncoding("utf8").on("error", reject).on("close", fail("ECONNRESET", "the connection closed"));
    socket.on("data", function receive(more: string): void {
      text += more;
      if (text.length <= limit && !more.includes("\n")) return wait();
      socket.off("data", receive);
      if (text.length > limit) fail("EMSGSIZE", `a control message is longer than ${limit} characters`)();
      else resolve(text.slice(0, text.indexOf("\n")));
    });
  }).finally(() => clearTimeout(timer)).then(JSON.parse);
}
