import { crc32, deflateRawSync } from "node:zlib";

function words(...values: number[]) {
  const bytes = Buffer.alloc(values.length * 2);
  for (const [index, value] of values.entries()) bytes.writeUInt16LE(value, index * 2);
  return bytes;
}
const long = (value: number) => [value & 0xffff, value >>> 16];

/** A zip archive of one deflated file. */
export function zipOf(name: string, content: string) {
  const packed = deflateRawSync(content);
  const facts = [20, 0, 8, 0, 33, ...[crc32(content), packed.length, content.length].flatMap(long), name.length, 0];
  const file = Buffer.concat([words(0x4b50, 0x0403, ...facts), Buffer.from(name), packed]);
  const listing = Buffer.concat([words(0x4b50, 0x0201, 20, ...facts, 0, 0, 0, 0, 0, 0, 0), Buffer.from(name)]);
  return Buffer.concat([
    file,
    listing,
    words(0x4b50, 0x0605, 0, 0, 1, 1, ...long(listing.length), ...long(file.length), 0),
  ]);
}
