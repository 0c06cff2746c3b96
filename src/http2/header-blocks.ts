import { headerSize, HpackDecoder } from './hpack/decoder.js';
import { ErrorCode, MAX_HEADER_BYTES, type Header } from './protocol.js';
import { areTrailers, headerValue, isRequest } from './request-headers.js';

export interface RequestHead<Meaning> {
  readonly meaning: Meaning;
  /** -1 when the request declares none. */
  readonly contentLength: number;
}

interface Remembered<Meaning> extends RequestHead<Meaning> {
  readonly block: Buffer;
}

/** A client sends the same few blocks again and again: one for each method that it calls. */
const REMEMBERED_BLOCKS = 4;
const LONGEST_REMEMBERED_BYTES = 1024;

function sameBytes(block: Buffer, bytes: Buffer, start: number, end: number): boolean {
  if (block.length !== end - start) return false;
  // What differs from call to call, such as a trace id, tends to come last.
  for (let i = block.length - 1; i >= 0; i--) if (block[i] !== bytes[start + i]) return false;
  return true;
}

/**
 * Gives one connection's header blocks their meaning. A block seen before is neither decoded nor checked again, for
 * as long as the dynamic table is unchanged. Every block must pass through here, even one that is then ignored.
 */
export class HeaderBlocks<Meaning> {
  private readonly decoder = new HpackDecoder();
  private remembered: Remembered<Meaning>[] = [];

  constructor(private readonly interpret: (headers: readonly Header[]) => Meaning) {}

  /** The request's head, or the error code to reset its stream with. */
  request(bytes: Buffer, start: number, end: number): RequestHead<Meaning> | number {
    for (const known of this.remembered) if (sameBytes(known.block, bytes, start, end)) return known;

    const { version } = this.decoder;
    const headers = this.decode(bytes, start, end);
    if (headers === undefined) return ErrorCode.ENHANCE_YOUR_CALM;
    if (!isRequest(headers)) return ErrorCode.PROTOCOL_ERROR;
    const meaning = this.interpret(headers);
    const contentLength = Number(headerValue(headers, 'content-length') ?? -1);
    if (version === this.decoder.version && end - start <= LONGEST_REMEMBERED_BYTES) {
      if (this.remembered.length === REMEMBERED_BLOCKS) this.remembered.pop();
      this.remembered.unshift({ meaning, contentLength, block: Buffer.from(bytes.subarray(start, end)) });
    }
    return { meaning, contentLength };
  }

  /** Whether the block is well-formed as trailers. Their content is of no use to a gRPC server. */
  trailers(bytes: Buffer, start: number, end: number): boolean {
    const headers = this.decode(bytes, start, end);
    return headers !== undefined && areTrailers(headers);
  }

  /** Undefined for a list that is too large. */
  private decode(bytes: Buffer, start: number, end: number): Header[] | undefined {
    const { version } = this.decoder;
    const headers = this.decoder.decode(bytes, start, end);
    if (version !== this.decoder.version) this.remembered = [];
    return headers.reduce((size, header) => size + headerSize(header), 0) > MAX_HEADER_BYTES ? undefined : headers;
  }
}
