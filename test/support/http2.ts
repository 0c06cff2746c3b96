// A bare HTTP/2 client for tests, with its own framing and another project's HPACK.
import hpack from 'hpack.js';

export const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
const TYPES = 'DATA HEADERS PRIORITY RST_STREAM SETTINGS PUSH_PROMISE PING GOAWAY WINDOW_UPDATE CONTINUATION'.split(
  ' ',
);
export const [END_STREAM, ACK, END_HEADERS, PADDED] = [1, 1, 4, 8];

export function uint32(...values) {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, i) => bytes.writeUInt32BE(value, 4 * i));
  return bytes;
}

export function frame(type, flags, stream, payload = Buffer.alloc(0)) {
  return Buffer.concat([uint32(payload.length * 256 + TYPES.indexOf(type)), Buffer.of(flags), uint32(stream), payload]);
}

export function settings(...pairs) {
  return frame('SETTINGS', 0, 0, Buffer.concat(pairs.flatMap(([id, value]) => [Buffer.of(0, id), uint32(value)])));
}

export function parseFrames(bytes) {
  const frames = [];
  for (let at = 0, end; at + 9 <= bytes.length && (end = at + 9 + bytes.readUIntBE(at, 3)) <= bytes.length; at = end) {
    const stream = bytes.readUInt32BE(at + 5);
    frames.push({ type: TYPES[bytes[at + 3]], flags: bytes[at + 4], stream, payload: bytes.subarray(at + 9, end) });
  }
  return frames;
}

/** Encodes one connection's header blocks, with Huffman coding and the dynamic table. */
export function headerEncoder() {
  const compressor = hpack.compressor.create({ table: { maxSize: 4096 } });
  return (headers) => {
    compressor.write(headers.map(([name, value]) => ({ name, value })));
    return compressor.read();
  };
}

export function grpcMessage(bytes, flag = 0) {
  return Buffer.concat([Buffer.of(flag), uint32(bytes.length), bytes]);
}
