import { listOfObjects } from '../base/shapes.js';
import type { Frame } from './frame-reader.js';
import type { FrameWriter } from './frame-writer.js';
import { stripPadding } from './frames.js';
import { HeaderBlocks } from './header-blocks.js';
import { OpenStreams } from './open-streams.js';
import {
  CONNECTION_WINDOW_BYTES,
  ConnectionError,
  DEFAULT_WINDOW_BYTES,
  ErrorCode,
  Flag,
  FrameType,
  MAX_31_BITS,
  MAX_HEADER_BYTES,
  MAX_STREAMS,
  protocolError,
  type Header,
} from './protocol.js';
import { Stream, type StreamOwner, type Receiver } from './stream.js';

/** The handler of a connection's requests. `Meaning` is what it derives from a request's headers, such as a route. */
export interface Application<Meaning> {
  /** The result must depend on the headers alone, since it is cached and reused for requests with the same headers. */
  interpret(headers: readonly Header[]): Meaning;
  accept(stream: Stream, meaning: Meaning): Receiver;
  /** Called when a stream is reset for exceeding a limit. The connection stays open. */
  streamRefused(cause: string): void;
  /** Called when the client resets a stream whose response was on its way, which shows that it came too late. */
  answerMissed(): void;
}

/** The approximate memory that an open stream's objects take. It counts towards the buffered bytes. */
const STREAM_BYTES = 512;
const MAX_WATCHED = 256;

const HEADERS_TOO_LARGE = `a call's headers are larger than the limit of ${MAX_HEADER_BYTES} bytes`;
const TOO_MANY_STREAMS = `a connection has more than the limit of ${MAX_STREAMS} open streams`;

function windowOverflow(): ConnectionError {
  return new ConnectionError(ErrorCode.FLOW_CONTROL_ERROR, 'a window grew past 2^31 - 1');
}

/** The streams of one connection: their life cycle (RFC 9113, section 5.1) and their windows. */
export class Streams<Meaning> implements StreamOwner {
  sendWindow = DEFAULT_WINDOW_BYTES;
  readonly blocked = new Set<Stream>();
  bufferedBytes = 0;
  behindSinceMs = Infinity;
  lastId = 0;
  accepting = true;
  private readonly open = new OpenStreams();
  /** The streams that the server reset or gave up on, oldest first. Frames still in flight for them are ignored. */
  private readonly recentlyReset = new Set<number>();
  /** The listeners of `ifMissed`, by stream. Only the latest are kept, since a reset crosses its response or never comes. */
  private watched = new Map<number, () => void>();
  private watchedBefore = new Map<number, () => void>();
  private readonly blocks: HeaderBlocks<Meaning>;
  private initialSendWindow = DEFAULT_WINDOW_BYTES;
  /** The DATA bytes received since the last WINDOW_UPDATE for the connection. */
  private unreturnedBytes = 0;
  /** The streams that the current read has opened. */
  private readonly justOpened = listOfObjects<Stream>();

  constructor(
    readonly writer: FrameWriter,
    private readonly application: Application<Meaning>,
    private readonly onIdle: () => void,
  ) {
    this.blocks = new HeaderBlocks((headers) => application.interpret(headers));
  }

  get count(): number {
    return this.open.size;
  }

  get idle(): boolean {
    return this.open.size === 0;
  }

  /** Called after the last frame of each read. */
  endRead(): void {
    this.blocks.rest();
    for (let stream: Stream | undefined; (stream = this.justOpened.pop());) {
      if (!stream.requestEnded && !stream.closed) stream.receiver!.unfinished?.();
    }
  }

  /** Handles a complete header block. The flags and stream id are those of its HEADERS frame. */
  onHeaders({ streamId: id, flags, bytes, start, end }: Frame, dependsOnItself: boolean, nowMs: number): void {
    const endsRequest = (flags & Flag.END_STREAM) !== 0;
    if (id % 2 === 0) throw protocolError("a client's stream ids are odd");
    if (id <= this.lastId) {
      return this.onTrailers(id, this.blocks.trailers(bytes, start, end) && endsRequest && !dependsOnItself);
    }
    this.lastId = id;
    const head = this.blocks.request(bytes, start, end);
    if (head === ErrorCode.ENHANCE_YOUR_CALM) this.application.streamRefused(HEADERS_TOO_LARGE);
    if (typeof head === 'number') return this.reset(id, head);
    if (dependsOnItself) return this.reset(id, ErrorCode.PROTOCOL_ERROR);
    const isFull = this.open.size >= MAX_STREAMS;
    if (isFull) this.application.streamRefused(TOO_MANY_STREAMS);
    if (isFull || !this.accepting) return this.reset(id, ErrorCode.REFUSED_STREAM);

    const stream = new Stream(this, id, this.initialSendWindow, head.contentLength, nowMs);
    stream.addBuffered(STREAM_BYTES + head.size);
    this.open.add(stream);
    stream.receiver = this.application.accept(stream, head.meaning);
    if (endsRequest) this.endRequest(stream);
    else this.justOpened.push(stream);
  }

  onData(frame: Frame): void {
    const { streamId: id } = frame;
    const size = frame.end - frame.start;
    stripPadding(frame, 0);
    const stream = this.find(id);
    // The connection's window is always refilled, once half is used. Only the streams' windows hold a client back.
    this.unreturnedBytes += size;
    if (this.unreturnedBytes >= CONNECTION_WINDOW_BYTES / 2) {
      this.writer.number(FrameType.WINDOW_UPDATE, 0, this.unreturnedBytes);
      this.unreturnedBytes = 0;
    }
    if (stream === undefined && this.recentlyReset.has(id)) return;
    if (stream === undefined || stream.requestEnded) return this.reset(id, ErrorCode.STREAM_CLOSED);

    stream.receiveWindow -= size;
    if (stream.receiveWindow < 0) return this.reset(id, ErrorCode.FLOW_CONTROL_ERROR);
    stream.receivedBytes += frame.end - frame.start;
    if (stream.contentLength >= 0 && stream.receivedBytes > stream.contentLength) {
      return this.reset(id, ErrorCode.PROTOCOL_ERROR);
    }
    const last = (frame.flags & Flag.END_STREAM) !== 0;
    if (frame.end > frame.start) stream.receiver!.data(frame.bytes, frame.start, frame.end, last);
    if (last) this.endRequest(stream);
    else stream.refillWindow();
  }

  /** Handles RST_STREAM. Envoy gives up on a call this way, so any number of resets is normal traffic. */
  onReset(id: number): void {
    const stream = this.find(id);
    if (stream) this.release(stream);
    else if (!this.recentlyReset.has(id)) this.application.answerMissed();
    const listener = this.watched.get(id) ?? this.watchedBefore.get(id);
    this.watched.delete(id);
    this.watchedBefore.delete(id);
    listener?.();
  }

  /** Priorities are not used. A stream that depends on itself is still an error. */
  onSelfDependency(id: number): void {
    if (id > this.lastId) throw protocolError('a stream cannot depend on itself');
    this.reset(id, ErrorCode.PROTOCOL_ERROR);
  }

  onWindowUpdate(id: number, increment: number): void {
    if (id === 0) {
      if (increment === 0) throw protocolError('a window cannot grow by zero');
      this.sendWindow += increment;
      if (this.sendWindow > MAX_31_BITS) throw windowOverflow();
      // If the window had room before, no stream was waiting for it.
      if (this.sendWindow <= increment) this.sendBlocked();
      return;
    }
    const stream = this.find(id);
    if (!stream) return;
    stream.sendWindow += increment;
    if (increment === 0) this.reset(id, ErrorCode.PROTOCOL_ERROR);
    else if (stream.sendWindow > MAX_31_BITS) this.reset(id, ErrorCode.FLOW_CONTROL_ERROR);
    else stream.sendBlocked();
  }

  onInitialWindow(size: number): void {
    for (const stream of this.open.all()) {
      stream.sendWindow += size - this.initialSendWindow;
      if (stream.sendWindow > MAX_31_BITS) throw windowOverflow();
    }
    this.initialSendWindow = size;
    this.sendBlocked();
  }

  reset(id: number, code: number): void {
    this.writer.number(FrameType.RST_STREAM, id, code);
    this.expectReset(id);
    const stream = this.open.get(id);
    if (stream) this.release(stream);
  }

  expectReset(id: number): void {
    this.recentlyReset.add(id);
    if (this.recentlyReset.size > 2 * MAX_STREAMS) this.recentlyReset.delete(this.recentlyReset.values().next().value!);
  }

  ifMissed(id: number, listener: () => void): void {
    if (this.watched.size === MAX_WATCHED)
      [this.watchedBefore, this.watched] = [this.watched, new Map<number, () => void>()];
    this.watched.set(id, listener);
  }

  release(stream: Stream): void {
    stream.closed = true;
    this.open.delete(stream);
    this.bufferedBytes -= stream.bufferedBytes;
    if (this.blocked.size > 0) this.blocked.delete(stream);
    stream.receiver?.closed();
    if (!this.accepting && this.idle) this.onIdle();
  }

  releaseAll(): void {
    for (const stream of this.open.all()) this.release(stream);
  }

  /** Returns undefined for a stream that has closed. Throws a ConnectionError for a stream that was never opened. */
  private find(id: number): Stream | undefined {
    if (id > this.lastId || id % 2 === 0) throw protocolError(`stream ${id} was never opened`);
    return this.open.get(id);
  }

  private onTrailers(id: number, wellFormed: boolean): void {
    const stream = this.open.get(id);
    if (stream === undefined) {
      if (this.recentlyReset.has(id)) return;
      if (id < this.lastId) throw protocolError('stream ids must rise');
      throw new ConnectionError(ErrorCode.STREAM_CLOSED, `stream ${id} has closed`);
    }
    if (stream.requestEnded) this.reset(id, ErrorCode.STREAM_CLOSED);
    else if (wellFormed) this.endRequest(stream);
    else this.reset(id, ErrorCode.PROTOCOL_ERROR);
  }

  private endRequest(stream: Stream): void {
    if (stream.closed) return;
    stream.requestEnded = true;
    if (stream.contentLength < 0 || stream.receivedBytes === stream.contentLength) stream.receiver!.end();
    else this.reset(stream.id, ErrorCode.PROTOCOL_ERROR);
  }

  private sendBlocked(): void {
    for (const stream of this.blocked) {
      if (this.sendWindow <= 0) return;
      stream.sendBlocked();
    }
  }
}
