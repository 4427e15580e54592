// Joins files into a tar archive. The result only refers to them, so a film is never in memory.

const BLOCK_BYTES = 512;

/** Where each field of a header starts. */
const OFFSETS = { name: 0, mode: 100, size: 124, checksum: 148, type: 156, magic: 257 };

/** The most bytes of a name that a header holds. */
const MAX_NAME_BYTES = 100;
/** The size field has 12 bytes: 11 octal digits for sizes below this, and a binary number above. */
const OCTAL_SIZE_LIMIT = 8 ** 11;

const REGULAR_FILE = "0";
/** The type of GNU's entry whose content is the name of the next entry. */
const LONG_NAME = "L";

const encoder = new TextEncoder();

/** @param {File[]} files */
export function tar(files) {
  const parts = [];
  for (const file of files) {
    if (encoder.encode(file.name).length > MAX_NAME_BYTES) {
      parts.push(...entry("././@LongLink", LONG_NAME, new Blob([file.name, "\0"])));
    }
    parts.push(...entry(file.name, REGULAR_FILE, file));
  }
  const end = new Uint8Array(2 * BLOCK_BYTES);
  return new Blob([...parts, end], { type: "application/x-tar" });
}

/**
 * @param {string} name
 * @param {string} type
 * @param {Blob} content
 */
function entry(name, type, content) {
  const padding = (BLOCK_BYTES - (content.size % BLOCK_BYTES)) % BLOCK_BYTES;
  return [header(name, type, content.size), content, new Uint8Array(padding)];
}

/**
 * @param {string} name
 * @param {string} type
 * @param {number} size
 */
function header(name, type, size) {
  const block = new Uint8Array(BLOCK_BYTES);
  encoder.encodeInto(name, block.subarray(OFFSETS.name, MAX_NAME_BYTES));
  block.set(encoder.encode("0000644"), OFFSETS.mode);
  block.set(sizeField(size), OFFSETS.size);
  block.set(encoder.encode(type), OFFSETS.type);
  block.set(encoder.encode("ustar  "), OFFSETS.magic);

  // The checksum is the sum of the header's bytes, with spaces in its own field.
  block.set(encoder.encode(" ".repeat(8)), OFFSETS.checksum);
  const sum = block.reduce((total, byte) => total + byte, 0);
  block.set(encoder.encode(`${sum.toString(8).padStart(6, "0")}\0`), OFFSETS.checksum);
  return block;
}

/** @param {number} size */
function sizeField(size) {
  if (size < OCTAL_SIZE_LIMIT) return encoder.encode(size.toString(8).padStart(11, "0"));

  const field = new Uint8Array(12);
  field[0] = 0x80;
  new DataView(field.buffer).setBigUint64(4, BigInt(size));
  return field;
}
