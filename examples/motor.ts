/**
 * A pretend motor under a PID controller, to tune from the scope. It prints the command that opens one:
 *
 *     deno run -A examples/motor.ts
 *     deno run -A cli.ts scope PID
 *
 * Raise `gain_i` until the speed rings, then calm it with `gain_p`. An argument ends it after that many seconds.
 */

import process from "node:process";
import { recorder, t, tracepoint, traceSet, tweak } from "../mod.ts";

const speed = recorder("speed", 1024, "Wanted and measured revolutions per minute");
const drive = recorder("drive", 1024, "The controller's terms, in volts");
const winding = tracepoint("motor:winding", { amperes: t.f64, celsius: t.f64 });

const gainP = tweak("gain_p", 12, "Proportional gain");
const gainI = tweak("gain_i", 90, "Integral gain");
const noise = tweak("noise", 40, "Sensor noise, in rpm");
const topSpeed = tweak("top_speed", 2400, "The higher of the two set speeds");

traceSet("speed=target,measured drive=proportional,integral");
console.log(`The motor runs. Watch it with: ringtail scope ${process.pid}`);

const STEP = 0.005;
const seconds = Number(process.argv[2] ?? Infinity);
let rpm = 0;
let integral = 0;
let celsius = 20;

while (performance.now() < seconds * 1000) {
  await new Promise((resolve) => setTimeout(resolve, STEP * 1000));
  const target = performance.now() % 5000 < 2500 ? topSpeed.value : 900;
  const measured = rpm + (Math.random() - Math.random()) * 2 * noise.value;
  const proportional = gainP.value * (target - measured) / 2000;
  integral = clamp(integral + gainI.value * (target - measured) / 1000 * STEP);
  const volts = clamp(proportional + integral);
  const amperes = (volts - rpm / 200) * 1.5;
  rpm += (amperes * 500 - rpm * 0.4) * STEP;
  celsius += (amperes ** 2 * 0.12 - (celsius - 20) * 0.5) * STEP;

  speed("Wanted %d rpm, measured %.0f", target, measured);
  drive("P %.2f V, I %.2f V", proportional, integral);
  winding({ amperes, celsius });
}

function clamp(volts: number): number {
  return Math.max(-48, Math.min(48, volts));
}
