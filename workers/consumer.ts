/** The consumer thread. `deno task bundle` turns this module into the source text that the tracer starts it from. */

import { runConsumer } from "../src/consumer/consumer.ts";
import { LocalProcess } from "../src/control/local_process.ts";
import { serveMemory } from "../src/platform/sharing.ts";
import { threadData } from "../src/platform/worker.ts";
import { stateDumper } from "../src/probe/statedump.ts";
import { serveRecorders } from "../src/recorder/service.ts";
import { Arena } from "../src/ring/arena.ts";

const memory = threadData() as WebAssembly.Memory;
const local = new LocalProcess(new Arena(memory));
serveMemory(memory);
runConsumer(local, { dumpState: stateDumper(local), handlers: serveRecorders(local) });
