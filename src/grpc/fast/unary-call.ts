import { performance } from 'node:perf_hooks';
import { headerValue } from '../../http2/request-headers.js';
import type { Receiver, Stream } from '../../http2/stream.js';
import { oneRequest, PREFIX_BYTES, type UnaryResponder, type StreamMethod } from '../method.js';
import type { CallFaults } from '../transport.js';
import type { UnaryRoute } from './route.js';
import { OK_TRAILERS, RESPONSE_HEADERS, trailersOnly } from './status-blocks.js';
import { StreamingCall } from './streaming-call.js';
import type { StatusCode } from '../status.js';

/**
 * A unary call on the fast transport. The usual request is one uncompressed message in one DATA frame, in the same read
 * as its headers, and is decoded in place. Any other request is read by a StreamingCall, which also enforces the
 * deadline until the request is complete.
 */
export class UnaryCall implements Receiver, UnaryResponder {
  /** The read buffer that has a usual request's message, between `from` and `to`. It is kept until the request ends. */
  private bytes: Buffer | undefined = undefined;
  private from = 0;
  private to = 0;
  /** While this is true, an answer needs no look at the clock. If it is late, the client's reset will show that. */
  private isJustRead = false;
  /** The receiver of the StreamingCall that reads the request, if the request cannot be decoded in place. */
  private streaming: Receiver | undefined = undefined;

  constructor(
    private readonly stream: Stream,
    private readonly route: UnaryRoute,
    private readonly faults: CallFaults,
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

  /** Envoy resets only a call whose answer it has not used. Other clients may reset one that they have. */
  ifMissed(undo: () => void): void {
    if (this.header('x-envoy-expected-rq-timeout-ms') ?? this.header('x-envoy-internal')) this.stream.ifMissed(undo);
  }

  data(bytes: Buffer, start: number, end: number, last: boolean): void {
    const length = end - start - PREFIX_BYTES;
    const isUsual = last && length >= 0 && bytes[start] === 0 && bytes.readUInt32BE(start + 1) === length;
    if (!isUsual || this.streaming !== undefined) return this.asStreaming().data(bytes, start, end, last);
    this.bytes = bytes;
    this.from = start + PREFIX_BYTES;
    this.to = end;
  }

  unfinished(): void {
    if (this.route.timeoutMs > 0) this.asStreaming();
  }

  end(): void {
    const { bytes } = this;
    if (bytes === undefined) return this.asStreaming().end();
    this.bytes = undefined;
    this.isJustRead = true;
    this.route.method(bytes, this.from, this.to, this);
    this.isJustRead = false;
  }

  closed(): void {
    this.streaming?.closed();
  }

  send(framed: Uint8Array): void {
    if (!this.isJustRead && this.abandoned) {
      this.faults.lateAnswer();
      this.stream.expectReset();
    }
    this.stream.sendHeaders(RESPONSE_HEADERS);
    this.stream.sendData(framed);
    this.stream.end(OK_TRAILERS);
  }

  fail(code: StatusCode, message: string): void {
    if (!this.stream.closed) this.stream.end(trailersOnly(code, message));
  }

  private asStreaming(): Receiver {
    const method: StreamMethod = (call) => {
      const end = (code: StatusCode, cause = ''): void => {
        this.faults.failedCall(cause);
        call.end(code, cause);
      };
      return oneRequest({ end }, (request) => {
        // The request is complete and is answered like a usual request, so the StreamingCall and its timer are stopped.
        this.streaming!.closed();
        this.route.method(request, 0, request.length, this);
      });
    };
    return (this.streaming ??= new StreamingCall(this.stream, this.route, method, this.faults).receiver);
  }
}
