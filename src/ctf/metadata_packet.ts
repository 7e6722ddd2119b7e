/** The packets that CTF can wrap metadata in. */

import { TraceError } from "./read/schema.ts";

const MAGIC = 0x75d11d57;
const HEADER_SIZE = 37;

/** Where the header has the two sizes. */
const CONTENT_BITS = 24;
const PACKET_BITS = 28;

/** Metadata in CTF's packet form, in which a viewer can be given more of it later. */
export function metadataPacket(text: string, uuid: Uint8Array): Uint8Array {
  const content = new TextEncoder().encode(text);
  const packet = new Uint8Array(HEADER_SIZE + content.length);
  const view = new DataView(packet.buffer);
  view.setUint32(0, MAGIC, true);
  packet.set(uuid, 4);
  view.setUint32(CONTENT_BITS, packet.length * 8, true);
  view.setUint32(PACKET_BITS, packet.length * 8, true);
  packet.set([1, 8], 35);
  packet.set(content, HEADER_SIZE);
  return packet;
}

/** The text of a metadata file, plain or in packets. */
export function unpackMetadata(file: string, bytes: Uint8Array): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const little = bytes.length >= 4 && view.getUint32(0, true) === MAGIC;
  if (!little && (bytes.length < 4 || view.getUint32(0) !== MAGIC)) return new TextDecoder().decode(bytes);
  const text = new Uint8Array(bytes.length);
  let length = 0;
  for (let at = 0; at < bytes.length;) {
    if (at + HEADER_SIZE > bytes.length || view.getUint32(at, little) !== MAGIC) {
      throw new TraceError(file, "expected a metadata packet", at);
    }
    const content = view.getUint32(at + CONTENT_BITS, little) / 8;
    const size = view.getUint32(at + PACKET_BITS, little) / 8;
    if (content % 1 || size % 1 || content < HEADER_SIZE || content > size || at + content > bytes.length) {
      throw new TraceError(file, "the metadata packet is cut short or its sizes are wrong", at);
    }
    if (bytes[at + 32] || bytes[at + 33] || bytes[at + 34]) {
      throw new TraceError(file, "compressed, encrypted and checksummed metadata are not supported", at);
    }
    text.set(bytes.subarray(at + HEADER_SIZE, at + content), length);
    length += content - HEADER_SIZE;
    at += size;
  }
  return new TextDecoder().decode(text.subarray(0, length));
}
