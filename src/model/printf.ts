/** printf formats, shared by `tracef` and the recorders: parsed once, then applied to arguments. */
import { quote } from "./errors.ts";
import {
  BUILT_IN_LETTERS,
  type ConversionSpec,
  JsonText,
  MAX_WIDTH,
  pad,
  renderBuiltIn,
  toJson,
  toText,
  UNPRINTABLE,
} from "./printf_value.ts";

export type { ConversionSpec };

/** Renders a value for a letter that the program registered. The result is padded to `spec.width` afterwards. */
export type Converter = (value: unknown, spec: ConversionSpec) => string;

/** One conversion of a format, and the text that follows it. */
export interface Conversion extends ConversionSpec {
  /** The index of the argument that it shows. */
  readonly argument: number;
  /** The index of the argument that gives a `*` width, or -1. */
  readonly widthArgument: number;
  /** The index of the argument that gives a `*` precision, or -1. */
  readonly precisionArgument: number;
  /** The `typeof` of the values that need only be concatenated, as under a bare `%d` or `%s`. */
  readonly plain: "number" | "string" | undefined;
  readonly after: string;
}

/** A format, taken apart. */
export interface ParsedFormat {
  /** The text before the first conversion. */
  readonly before: string;
  readonly conversions: readonly Conversion[];
  /** For each argument that the format takes, the letter of its conversion, or "*" for a width or precision. */
  readonly letters: readonly string[];
}

/** Together these bound the cache, whatever formats a program builds at run time. */
const MAX_CACHED_FORMATS = 2048;
const MAX_CACHED_CHARACTERS = 256 * 1024;

const MISSING = "<missing>";
const MODIFIER_LETTERS = "hlLjztq";

/** `j` is a length modifier before an integer conversion, and JSON anywhere else. */
const DIRECTIVE = /%([-+ #0']*)(\*|[1-9]\d*)?(?:\.(\*|\d*))?(hh|ll|[hlLztq]|j(?=[diuoxX]))?([a-zA-Z%])/g;

const converters = new Map<string, Converter>();
const cache = new Map<string, ParsedFormat>();
let cachedCharacters = 0;

/**
 * Formats `args` as C's printf does, and never throws. `%j` gives JSON. Surplus arguments are appended after spaces,
 * a missing one is shown as `<missing>`, and an unknown conversion stays as it was written and takes no argument.
 */
export function applyFormat(format: ParsedFormat, args: readonly unknown[]): string {
  try {
    const { conversions } = format;
    let text = format.before;
    for (let i = 0; i < conversions.length; i++) {
      const conversion = conversions[i];
      const value = args[conversion.argument];
      if (typeof value === "string" && conversion.plain === "string") text += value;
      else if (conversion.plain === "number" && Number.isSafeInteger(value)) text += value as number;
      else text += render(conversion, args);
      text += conversion.after;
    }
    for (let i = format.letters.length; i < args.length; i++) text += ` ${toText(args[i])}`;
    return text;
  } catch {
    // The result is longer than the engine's longest string, or the stack is exhausted.
    return UNPRINTABLE;
  }
}

/** Parses `format`, or finds it in the cache. The result reflects the conversions registered so far. */
export function parseFormat(format: string): ParsedFormat {
  return cache.get(format) ?? remember(format, parse(format, (letter) => converters.has(letter)));
}

/** The letters in `format` that are the program's own conversions. */
export function customLetters({ conversions }: ParsedFormat): string {
  return conversions.map(({ letter }) => BUILT_IN_LETTERS.includes(letter) ? "" : letter).join("");
}

/**
 * Arguments that any thread can format later, whatever becomes of the originals: objects, and values under the
 * program's own conversions, are turned into text now.
 */
export function captureArguments(format: ParsedFormat, args: readonly unknown[]): unknown[] {
  return args.map((value, index) => {
    const letter = format.letters[index];
    if (converters.has(letter)) return render(format.conversions.find(({ argument }) => argument === index)!, args);
    const primitive = value === null || !["object", "function", "symbol"].includes(typeof value);
    return primitive ? value : letter === "j" ? new JsonText(toJson(value)) : toText(value);
  });
}

/** Parses a format for arguments from {@link captureArguments}, given its {@link customLetters} at that time. */
export function parseCaptured(format: string, custom: string): ParsedFormat {
  const parsed = parse(format, (letter) => custom.includes(letter));
  const conversions = parsed.conversions.map((conversion): Conversion =>
    custom.includes(conversion.letter) ? { ...conversion, plain: "string" } : conversion
  );
  return { ...parsed, conversions };
}

/**
 * Makes `%` followed by `letter` call `convert`, in this thread. Registering a letter again replaces its function.
 * If the function throws, the value is shown as `<%letter failed>`.
 *
 * @example
 * ```ts
 * registerConversion("B", (value) => (value ? "yes" : "no"));
 * ```
 */
export function registerConversion(letter: string, convert: Converter): void {
  if (typeof letter !== "string" || !/^[a-zA-Z]$/.test(letter)) {
    throw new TypeError(`a conversion is named by one letter, a to z or A to Z, not ${quote(letter)}`);
  }
  const reserved = BUILT_IN_LETTERS + MODIFIER_LETTERS;
  if (reserved.includes(letter)) {
    throw new TypeError(
      `%${letter} is built in. Choose a letter that is not one of ${[...new Set(reserved)].join("")}`,
    );
  }
  if (typeof convert !== "function") {
    throw new TypeError(`the conversion %${letter} must be a function, not ${quote(convert)}`);
  }
  converters.set(letter, convert);
  forgetFormats();
}

function remember(format: string, parsed: ParsedFormat): ParsedFormat {
  if (format.length > MAX_CACHED_CHARACTERS) return parsed;
  if (cache.size >= MAX_CACHED_FORMATS || cachedCharacters + format.length > MAX_CACHED_CHARACTERS) forgetFormats();
  cache.set(format, parsed);
  cachedCharacters += format.length;
  return parsed;
}

function forgetFormats(): void {
  cache.clear();
  cachedCharacters = 0;
}

function parse(format: string, isCustom: (letter: string) => boolean): ParsedFormat {
  const directives: RegExpMatchArray[] = [];
  const texts = [""];
  let end = 0;
  for (const match of format.matchAll(DIRECTIVE)) {
    const letter = match[5];
    texts[directives.length] += format.slice(end, match.index);
    end = match.index + match[0].length;
    if (BUILT_IN_LETTERS.includes(letter) || isCustom(letter)) texts[directives.push(match)] = "";
    else texts[directives.length] += letter === "%" ? "%" : match[0];
  }
  texts[directives.length] += format.slice(end);

  const letters: string[] = [];
  const take = (letter: string): number => letters.push(letter) - 1;
  const conversions = directives.map(([, flags, width, precision, modifier = "", letter], i): Conversion => {
    const bare = flags === "" && width === undefined && precision === undefined && modifier[0] !== "h";
    return {
      letter,
      flags,
      width: Math.min(Number(width) || 0, MAX_WIDTH),
      precision: precision === undefined || precision === "*" ? undefined : Number(precision),
      modifier,
      widthArgument: width === "*" ? take("*") : -1,
      precisionArgument: precision === "*" ? take("*") : -1,
      argument: take(letter),
      plain: !bare ? undefined : letter === "s" ? "string" : letter === "d" || letter === "i" ? "number" : undefined,
      after: texts[i + 1],
    };
  });
  return { before: texts[0], conversions, letters };
}

function render(conversion: Conversion, args: readonly unknown[]): string {
  if (conversion.argument >= args.length) return MISSING;
  const value = args[conversion.argument];
  const spec = resolveStars(conversion, args);
  const convert = converters.get(spec.letter);
  if (convert === undefined) return renderBuiltIn(value, spec);
  try {
    return pad(toText(convert(value, spec)), spec);
  } catch {
    return `<%${spec.letter} failed>`;
  }
}

/** As in C, a negative width aligns left and a negative precision is no precision. */
function resolveStars(conversion: Conversion, args: readonly unknown[]): ConversionSpec {
  let { letter, flags, width, precision, modifier } = conversion;
  if (conversion.widthArgument >= 0) {
    const given = starValue(args[conversion.widthArgument]) || 0;
    if (given < 0) flags += "-";
    width = Math.min(Math.abs(given), MAX_WIDTH);
  }
  if (conversion.precisionArgument >= 0) {
    const given = starValue(args[conversion.precisionArgument]);
    precision = given >= 0 ? given : undefined;
  }
  return { letter, flags, width, precision, modifier };
}

function starValue(value: unknown): number {
  return typeof value === "number" || typeof value === "bigint" ? Math.trunc(Number(value)) : NaN;
}
