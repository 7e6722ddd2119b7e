/** The digits of a double as C's printf gives them: the exact binary value, rounded half to even. */

const scratch = new DataView(new ArrayBuffer(8));

/**
 * Renders a finite `value` that is not negative under `f`, `e`, `g` or `a`, in lower case, with no sign, padding or
 * `0x`. `alternate` is the `#` flag.
 */
export function floatDigits(value: number, letter: string, precision: number | undefined, alternate: boolean): string {
  if (letter === "a") return hexadecimal(value, precision, alternate);
  const places = precision ?? 6;
  if (letter === "f") return fixed(value, places) + (alternate && places === 0 ? "." : "");
  if (letter === "e") {
    const [digits, exponent] = significant(value, places + 1);
    return withPoint(digits[0], digits.slice(1), alternate) + decimalExponent(exponent);
  }
  return general(value, places || 1, alternate);
}

function fixed(value: number, places: number): string {
  // toFixed is exact too, but rounds ties up. A tie is a value whose last set bit is worth 2^-(places + 1).
  if (value < 1e21 && places <= 100 && value * 2 ** (places + 1) % 2 !== 1) return value.toFixed(places);
  const digits = scaled(value, places).toString().padStart(places + 1, "0");
  return withPoint(digits.slice(0, digits.length - places), digits.slice(digits.length - places), false);
}

function general(value: number, count: number, alternate: boolean): string {
  const [digits, exponent] = significant(value, count);
  const scientific = exponent < -4 || exponent >= count;
  const padded = scientific || exponent >= 0 ? digits : "0".repeat(-exponent) + digits;
  const point = scientific || exponent < 0 ? 1 : exponent + 1;
  const fraction = alternate ? padded.slice(point) : trimZeros(padded.slice(point));
  return withPoint(padded.slice(0, point), fraction, alternate) + (scientific ? decimalExponent(exponent) : "");
}

function hexadecimal(value: number, precision: number | undefined, alternate: boolean): string {
  const [mantissa, exponent] = split(value);
  const kept = Math.min(precision ?? 13, 13);
  const digits = divideHalfEven(mantissa, 1n << BigInt(4 * (13 - kept))).toString(16).padStart(kept + 1, "0");
  const fraction = precision === undefined ? trimZeros(digits.slice(1)) : digits.slice(1).padEnd(precision, "0");
  const power = value === 0 ? 0 : exponent + 52;
  return `${withPoint(digits[0], fraction, alternate)}p${power < 0 ? "" : "+"}${power}`;
}

/** The first `count` digits of `value`, and the power of ten of the first. */
function significant(value: number, count: number): [digits: string, exponent: number] {
  if (value === 0) return ["0".repeat(count), 0];
  // No double lies so close below a power of ten that 31 digits round up to it.
  const exponent = Number(value.toExponential(30).slice(33));
  const digits = scaled(value, count - 1 - exponent).toString();
  return digits.length > count ? [digits.slice(0, count), exponent + 1] : [digits, exponent];
}

/** The integer nearest to `value` × 10^`power`. */
function scaled(value: number, power: number): bigint {
  const [mantissa, exponent] = split(value);
  const part = (twos: number, tens: number): bigint => 10n ** BigInt(Math.max(tens, 0)) << BigInt(Math.max(twos, 0));
  return divideHalfEven(mantissa * part(exponent, power), part(-exponent, -power));
}

/** `value` as mantissa × 2^exponent. */
function split(value: number): [mantissa: bigint, exponent: number] {
  scratch.setFloat64(0, value);
  const biased = scratch.getUint16(0) >> 4 & 0x7ff;
  const fraction = BigInt.asUintN(52, scratch.getBigUint64(0));
  return biased === 0 ? [fraction, -1074] : [fraction | 1n << 52n, biased - 1075];
}

function divideHalfEven(numerator: bigint, denominator: bigint): bigint {
  const quotient = numerator / denominator;
  const twice = numerator % denominator * 2n;
  return twice > denominator || (twice === denominator && quotient % 2n === 1n) ? quotient + 1n : quotient;
}

function withPoint(whole: string, fraction: string, always: boolean): string {
  return fraction !== "" || always ? `${whole}.${fraction}` : whole;
}

function trimZeros(digits: string): string {
  let end = digits.length;
  while (digits[end - 1] === "0") end--;
  return digits.slice(0, end);
}

function decimalExponent(exponent: number): string {
  return `e${exponent < 0 ? "-" : "+"}${String(Math.abs(exponent)).padStart(2, "0")}`;
}
