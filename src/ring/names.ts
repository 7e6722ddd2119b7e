/** Names in shared memory: UTF-16, padded with zeros. */

function unitsOf(words: Int32Array): Uint16Array {
  return new Uint16Array(words.buffer, words.byteOffset, words.length * 2);
}

/** The name in `words`. */
export function readName(words: Int32Array): string {
  return String.fromCharCode(...unitsOf(words).filter((unit) => unit !== 0));
}

/** Fills `words` with as much of `name` as fits. */
export function writeName(words: Int32Array, name: string): void {
  const units = unitsOf(words);
  for (let index = 0; index < units.length; index++) units[index] = name.charCodeAt(index) || 0;
}
