/** The kernel's performance counters for the calling thread, through perf_event_open(2). */

import { nodeProcess } from "./builtins.ts";
import { close, native, read } from "./libc.ts";

const syscall = native("syscall", ["i64", "buffer", "i64", "i64", "i64", "i64"], "i32");
const errnoLocation = native("__errno_location", [], "u64");
const memcpy = native("memcpy", ["buffer", "u64", "u64"], "u64");

const SYSCALL_NUMBERS: Record<string, bigint> = { x64: 298n, arm64: 241n };
const ATTRIBUTES_SIZE = 64;
const FLAGS_AT = 40;
const EXCLUDE_KERNEL_AND_HYPERVISOR = 0x60;
const FLAG_CLOEXEC = 8n;

const NO_SUCH_COUNTER = "this kernel or processor has no such counter";
const NOT_PERMITTED = "the kernel does not permit it; see /proc/sys/kernel/perf_event_paranoid";
const CAUSES: Record<number, string> = {
  1: NOT_PERMITTED,
  2: NO_SUCH_COUNTER,
  13: NOT_PERMITTED,
  19: NO_SUCH_COUNTER,
  24: "too many files are open",
  38: "this kernel has no performance counters",
  95: NO_SUCH_COUNTER,
};

/** An open counter. */
export interface Counter {
  /** The kernel's descriptor for it. */
  readonly descriptor: number;
  read(): number;
}

/** Opens the counter with perf's `type` and `config`. Throws with the cause when it cannot. */
export function openCounter(type: number, config: number): Counter {
  const call = syscall();
  const number = SYSCALL_NUMBERS[nodeProcess().arch];
  if (!call || !number) throw new Error("it needs Linux and FFI (in Deno, --allow-ffi)");
  const [errnoAt, copy] = [errnoLocation()!(), memcpy()!];
  const attributes = new Uint32Array(ATTRIBUTES_SIZE / 4);
  attributes.set([type, ATTRIBUTES_SIZE, config % 2 ** 32, Math.floor(config / 2 ** 32)]);
  const attempt = (): number => call(number, attributes, 0n, -1n, -1n, FLAG_CLOEXEC) as number;
  let descriptor = attempt();
  if (descriptor < 0) {
    // Most systems let an ordinary user count only outside the kernel.
    attributes[FLAGS_AT / 4] = EXCLUDE_KERNEL_AND_HYPERVISOR;
    descriptor = attempt();
  }
  const value = new Uint32Array(2);
  if (descriptor < 0) {
    copy(value, errnoAt, 4n);
    throw new Error(CAUSES[value[0]] ?? `perf_event_open failed with error ${value[0]}`);
  }
  const readCounter = read()!;
  return { descriptor, read: () => (readCounter(descriptor, value, 8n), value[0] + value[1] * 2 ** 32) };
}

/** Closes a counter. */
export function closeCounter(descriptor: number): void {
  close()?.(descriptor);
}
