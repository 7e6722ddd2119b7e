/**
 * Fibonacci numbers, with recorders. Try:
 *
 *     deno run -A examples/fib.ts 1 2 3 4 10 20 30 35 10 40 -1
 *     FIB_TRACES="recorder_location fib_loops fib_warning=3" bun examples/fib.ts 3 4
 */

import process from "node:process";
import { dumpOnCrash, recorder, traceSet } from "../mod.ts";

const loops = recorder("fib_loops", 32, "Each step of the recursion");
const warning = recorder("fib_warning", 32, "Slow computations; the value is the least slow argument");
const error = recorder("fib_error", 32, "Arguments that have no answer");

function fib(n: number): number {
  if (n < 0) error("fib is undefined for negative value %d", n);
  if (n < 2) return n;
  loops("Computing fib(%d)", n);
  const result = fib(n - 1) + fib(n - 2);
  loops("Computed fib(%d) = %d", n, result);
  return result;
}

dumpOnCrash();
traceSet(".*_warning=35 .*_error");
traceSet(process.env.FIB_TRACES);

for (const argument of process.argv.slice(2)) {
  const n = Number.parseInt(argument) || 0;
  const slow = n >= warning.trace;
  if (slow) warning("Computing for %d may take a while", n);
  console.log(`fib(${n}) = ${fib(n)}`);
  if (slow) warning("Computation for %d finally completed", n);
}
