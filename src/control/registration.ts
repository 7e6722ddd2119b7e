/** The file by which a traced process is known to commands. */

import { modesOf } from "../model/state.ts";
import {
  listDirectory,
  makeDirectory,
  parentOf,
  readText,
  removeFile,
  removeIfEmpty,
  replaceFile,
} from "../platform/files.ts";
import type { Identity } from "../platform/processes.ts";
import type { Store } from "./store.ts";

/** What never changes about a traced process. */
export interface ProcessInfo extends Identity {
  /** Sixteen random hexadecimal digits. */
  readonly instance: string;
  readonly name: string;
  /** The ids of the sessions of the `record` commands that it runs under. */
  readonly recordedBy?: readonly string[];
}

/** A process's file. */
export interface Registration extends ProcessInfo {
  /**
   * Its consumer starts once the event loop turns ("waiting"), is on its way ("starting"), answers on `socket`
   * ("listening"), or may not open one and only follows the store ("deaf").
   */
  readonly consumer: "waiting" | "starting" | "listening" | "deaf";
  readonly socket?: string;
}

/** The directory of the files, and of the sockets whose paths are short enough. */
export function processDirectory(store: Store): string {
  return `${store.directory}/processes`;
}

/** Writes a process's file. */
export function register(store: Store, registration: Registration): void {
  const modes = modesOf(store.state.read());
  makeDirectory(processDirectory(store), modes.directory);
  replaceFile(fileOf(store, registration.instance), JSON.stringify(registration), modes.file);
}

/** Removes a process's file and its socket. */
export function unregister(store: Store, { instance, socket }: Pick<Registration, "instance" | "socket">): void {
  removeFile(fileOf(store, instance));
  if (!socket?.endsWith(`/${instance}.sock`)) return;
  removeFile(socket);
  if (!socket.startsWith(store.directory)) removeIfEmpty(parentOf(socket));
}

/** A process's file, if it is there and can be read. */
export function readRegistration(store: Store, instance: string): Registration | undefined {
  try {
    const registration = JSON.parse(readText(fileOf(store, instance)) ?? "null");
    return registration?.instance === instance && registration.pid > 0 ? registration : undefined;
  } catch {
    return undefined;
  }
}

/** Every process's file, by process id. */
export function listRegistrations(store: Store): Registration[] {
  return listDirectory(processDirectory(store))
    .flatMap((name) => name.endsWith(".json") && readRegistration(store, name.slice(0, -5)) || [])
    .sort((a, b) => a.pid - b.pid);
}

function fileOf(store: Store, instance: string): string {
  return `${processDirectory(store)}/${instance}.json`;
}
