import type { status } from '@grpc/grpc-js';
import { encodeHeaders } from '../../http2/hpack/encode.js';
import { NOTHING, type Header } from '../../http2/protocol.js';
import { headerValue } from '../../http2/request-headers.js';
import type { Receiver, Stream } from '../../http2/stream.js';
import { MAX_REQUEST_BYTES } from '../../limiter/call.js';
import { PREFIX_BYTES, type Answer } from '../unary.js';
import type { Relay } from './relay.js';
import type { UnaryRoute } from './route.js';

const RESPONSE: readonly Header[] = [
  [':status', '200'],
  ['content-type', 'application/grpc'],
];
const RESPONSE_HEADERS = encodeHeaders(RESPONSE);
const OK_TRAILERS = encodeHeaders([['grpc-status', '0']]);

let lastFailure = { code: -1, message: '', block: NOTHING as Uint8Array };

/** Failures come in runs of one kind, above all under overload, when each must cost next to nothing. */
function failureBlock(code: number, message: string): Uint8Array {
  if (code !== lastFailure.code || message !== lastFailure.message) {
    const block = encodeHeaders([...RESPONSE, ['grpc-status', `${code}`], ['grpc-message', encodeURI(message)]]);
    lastFailure = { code, message, block };
  }
  return lastFailure.block;
}

/** A hot call on the fast transport. The usual one arrives in one frame, and is decoded where it lies. */
export class UnaryCall implements Receiver, Answer {
  private bytes: Buffer = NOTHING;
  private from = 0;
  private to = 0;
  /** The size of `bytes` when it is a buffer of this call's own. */
  private ownBytes = 0;
  private relayed: Receiver | undefined = undefined;

  constructor(
    private readonly stream: Stream,
    private readonly route: UnaryRoute,
    private readonly relay: Relay,
  ) {}

  get abandoned(): boolean {
    const { timeoutMs } = this.route;
    return this.stream.closed || (timeoutMs > 0 && performance.now() >= this.stream.openedAtMs + timeoutMs);
  }

  get timeoutMs(): number {
    return this.route.timeoutMs;
  }

  get behindSinceMs(): number {
    return this.stream.behindSinceMs;
  }

  header(name: string): string | undefined {
    return headerValue(this.route.headers, name);
  }

  data(bytes: Buffer, start: number, end: number, last: boolean): void {
    if (this.relayed !== undefined) return this.relayed.data(bytes, start, end, last);
    if (last && this.bytes === NOTHING) {
      this.bytes = bytes;
      this.from = start;
      this.to = end;
    } else this.append(bytes, start, end);

    if (this.to - this.from < PREFIX_BYTES) return;
    const length = this.bytes.readUInt32BE(this.from + 1);
    const compressed = this.bytes[this.from] !== 0;
    if (compressed || length > MAX_REQUEST_BYTES || this.to - this.from > PREFIX_BYTES + length) this.handOver();
  }

  end(): void {
    const { bytes, from, to } = this;
    const whole = to - from >= PREFIX_BYTES && to - from === PREFIX_BYTES + bytes.readUInt32BE(from + 1);
    if (this.relayed !== undefined || !whole) return (this.relayed ?? this.handOver()).end();
    this.letGo();
    this.route.method(bytes, from + PREFIX_BYTES, to, this);
  }

  closed(): void {
    this.relayed?.closed();
  }

  drained(): void {
    this.relayed?.drained?.();
  }

  send(framed: Uint8Array): void {
    this.stream.sendHeaders(RESPONSE_HEADERS);
    this.stream.sendData(framed);
    this.stream.end(OK_TRAILERS);
  }

  fail(code: status, message: string): void {
    if (!this.stream.closed) this.stream.end(failureBlock(code, message));
  }

  private append(bytes: Buffer, start: number, end: number): void {
    const needed = this.to + end - start;
    if (needed > this.ownBytes) {
      const size = this.to === 0 ? needed : Math.max(needed, Math.min(2 * needed, PREFIX_BYTES + MAX_REQUEST_BYTES));
      const larger = Buffer.allocUnsafe(size);
      larger.set(this.bytes);
      this.stream.hold(size - this.ownBytes);
      this.bytes = larger;
      this.ownBytes = size;
    }
    this.to += bytes.copy(this.bytes, this.to, start, end);
  }

  /** Anything but one plain message within the size limit goes to grpc-js, which then answers as it would alone. */
  private handOver(): Receiver {
    const relayed = (this.relayed = this.relay.open(this.stream, this.route.headers));
    if (this.to > this.from) relayed.data(this.bytes, this.from, this.to, false);
    this.letGo();
    return relayed;
  }

  private letGo(): void {
    if (this.ownBytes > 0) this.stream.hold(-this.ownBytes);
    this.bytes = NOTHING;
    this.from = this.to = this.ownBytes = 0;
  }
}
