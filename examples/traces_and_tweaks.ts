/**
 * A pretend video player with three kinds of debugging code that can stay in for good. Try:
 *
 *     deno run examples/traces_and_tweaks.ts -t help
 *     deno run examples/traces_and_tweaks.ts -t keyframes
 *     deno run examples/traces_and_tweaks.ts -t fps
 *     deno run examples/traces_and_tweaks.ts -t kaboom:kaboom_rate=25
 */

import process from "node:process";
import { recorder, traceArguments, tweak } from "../mod.ts";

const keyframes = recorder("keyframes", 16, "Report each key frame");
const fps = recorder("fps", 16, "Report frames per second");
const kaboom = recorder("kaboom", 64, "Damage packets at random");
const kaboomRate = tweak("kaboom_rate", 10, "Percentage of packets that kaboom damages");

const [frames = 300] = traceArguments(process.argv.slice(2)).map(Number);

let damaged = 0;
let counted = 0;
let since = performance.now();

for (let frame = 0; frame < frames; frame++) {
  await new Promise((resolve) => setTimeout(resolve, 5));

  // A focused printout: always recorded, and printed when asked for.
  if (frame % 50 === 0) keyframes("Frame %d is a key frame", frame);

  // A measurement that is made only when asked for.
  if (fps.trace) {
    counted++;
    const elapsed = performance.now() - since;
    if (elapsed >= 1000 || frame === frames - 1) {
      fps("FPS=%.1f", counted * 1000 / elapsed);
      counted = 0;
      since += elapsed;
    }
  }

  // A fault injector, with a tweak for its strength.
  if (kaboom.trace && Math.random() * 100 < kaboomRate.value) {
    kaboom("Damaged the packet of frame %d", frame);
    damaged++;
  }
}

console.log(`Played ${frames} frames, ${damaged} of them damaged`);
