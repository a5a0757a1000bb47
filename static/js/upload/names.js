// The server keeps no file names where a page could show them. This tab knows its own files by size and CRC-32,
// which a zip's directory lists for its members too.

const KEY = "cprweb-file-names";
const LARGEST_SUMMED = 64 * 2 ** 20; // a larger file is known by its size alone
const LARGEST_DIRECTORY = 2 ** 24;

const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, byte) => {
  for (let bit = 0; bit < 8; bit++) byte = byte & 1 ? 0xedb88320 ^ (byte >>> 1) : byte >>> 1;
  return byte;
});

function crc32(bytes) {
  let crc = -1;
  for (let at = 0; at < bytes.length; at++) crc = CRC_TABLE[(crc ^ bytes[at]) & 255] ^ (crc >>> 8);
  return ~crc >>> 0;
}

async function zipMembers(file) {
  const tail = new DataView(await file.slice(-66000).arrayBuffer());
  let end = tail.byteLength - 22;
  while (end >= 0 && tail.getUint32(end, true) !== 0x06054b50) end--;
  if (end < 0 || tail.getUint32(end + 12, true) > LARGEST_DIRECTORY) return [];
  const start = tail.getUint32(end + 16, true);
  const directory = new DataView(await file.slice(start, start + tail.getUint32(end + 12, true)).arrayBuffer());
  const members = [];
  for (let at = 0; at + 46 <= directory.byteLength && directory.getUint32(at, true) === 0x02014b50; ) {
    const [name, extra, comment] = [28, 30, 32].map((offset) => directory.getUint16(at + offset, true));
    const key = `${directory.getUint32(at + 24, true)}:${directory.getUint32(at + 16, true)}`;
    members.push([key, new TextDecoder().decode(directory.buffer.slice(at + 46, at + 46 + name))]);
    at += 46 + name + extra + comment;
  }
  return members;
}

export const knownNames = () => JSON.parse(sessionStorage.getItem(KEY) ?? "{}");

// `files` is a Map from each file's path to the File.
export async function learnNames(files) {
  const names = {};
  for (const [path, file] of files) {
    const summed = file.size <= LARGEST_SUMMED;
    const key = summed ? `${file.size}:${crc32(new Uint8Array(await file.arrayBuffer()))}` : `${file.size}`;
    const members = /\.zip$/i.test(path) ? await zipMembers(file) : [];
    for (const [each, name] of [[key, path], ...members]) (names[each] ??= []).push(name);
  }
  try {
    sessionStorage.setItem(KEY, JSON.stringify({ ...knownNames(), ...names }));
  } catch {
    sessionStorage.setItem(KEY, JSON.stringify(names)); // the storage is full of earlier uploads
  }
}
