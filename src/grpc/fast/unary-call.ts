import { status } from '@grpc/grpc-js';
import { encodeHeaders } from '../../http2/hpack/encode.js';
import type { Header } from '../../http2/protocol.js';
import type { Receiver, Stream } from '../../http2/stream.js';
import { MAX_REQUEST_BYTES } from '../../limiter/call.js';
import { PREFIX_BYTES, type Answer, type UnaryMethod } from '../unary.js';
import type { Relay } from './relay.js';

const RESPONSE: readonly Header[] = [
  [':status', '200'],
  ['content-type', 'application/grpc'],
];
const RESPONSE_HEADERS = encodeHeaders(RESPONSE);
const OK_TRAILERS = encodeHeaders([['grpc-status', '0']]);
const NOTHING = Buffer.alloc(0);

/** What one client's unfinished requests may hold, in all. */
const MAX_GATHERED_MIB = 16;

/** What the calls of one connection share. */
export interface Client {
  readonly relay: Relay;
  gatheredBytes: number;
}

/** A hot call on the fast transport. The usual one arrives in one frame, and is decoded where it lies. */
export class UnaryCall implements Receiver, Answer {
  private bytes: Buffer = NOTHING;
  private from = 0;
  private to = 0;
  /** The size of `bytes` once it is a buffer of this call's own. */
  private ownBytes = 0;
  private relayed: Receiver | undefined = undefined;

  constructor(
    private readonly stream: Stream,
    private readonly headers: readonly Header[],
    private readonly method: UnaryMethod,
    private readonly client: Client,
  ) {}

  data(bytes: Buffer, start: number, end: number): void {
    if (this.relayed !== undefined) return this.relayed.data(bytes, start, end);
    if (this.bytes === NOTHING) {
      this.bytes = bytes;
      this.from = start;
      this.to = end;
    } else this.append(bytes, start, end);

    if (this.stream.closed || this.to - this.from < PREFIX_BYTES) return;
    const length = this.bytes.readUInt32BE(this.from + 1);
    const compressed = this.bytes[this.from] !== 0;
    if (compressed || length > MAX_REQUEST_BYTES || this.to - this.from > PREFIX_BYTES + length) this.handOver();
  }

  end(): void {
    const { bytes, from, to } = this;
    const whole = to - from >= PREFIX_BYTES && to - from === PREFIX_BYTES + bytes.readUInt32BE(from + 1);
    if (this.relayed !== undefined || !whole) return (this.relayed ?? this.handOver()).end();
    this.letGo();
    this.method(bytes, from + PREFIX_BYTES, to, this);
  }

  closed(): void {
    this.letGo();
    this.relayed?.closed();
  }

  drained(): void {
    this.relayed?.drained?.();
  }

  send(framed: Buffer): void {
    this.stream.sendHeaders(RESPONSE_HEADERS);
    this.stream.sendData(framed);
    this.stream.end(OK_TRAILERS);
  }

  fail(code: status, message: string): void {
    this.stream.end(encodeHeaders([...RESPONSE, ['grpc-status', `${code}`], ['grpc-message', encodeURI(message)]]));
  }

  private append(bytes: Buffer, start: number, end: number): void {
    const size = this.to - this.from;
    if (size + end - start > this.ownBytes) {
      const larger = Buffer.allocUnsafe(2 * (size + end - start));
      this.bytes.copy(larger, 0, this.from, this.to);
      this.letGo();
      this.bytes = larger;
      this.to = size;
      this.client.gatheredBytes += this.ownBytes = larger.length;
    }
    this.to += bytes.copy(this.bytes, this.to, start, end);
    if (this.client.gatheredBytes > MAX_GATHERED_MIB * 2 ** 20) {
      this.fail(status.RESOURCE_EXHAUSTED, `unfinished requests hold more than the limit of ${MAX_GATHERED_MIB} MiB`);
    }
  }

  /** Anything but one plain message within the size limit goes to grpc-js, which then answers as it would alone. */
  private handOver(): Receiver {
    const relayed = (this.relayed = this.client.relay.open(this.stream, this.headers));
    if (this.to > this.from) relayed.data(this.bytes, this.from, this.to);
    this.letGo();
    return relayed;
  }

  private letGo(): void {
    this.client.gatheredBytes -= this.ownBytes;
    this.bytes = NOTHING;
    this.from = this.to = this.ownBytes = 0;
  }
}
