import { performance } from 'node:perf_hooks';
import type { Duplex } from 'node:stream';
import { Connection } from './connection.js';
import { protocolError } from './protocol.js';
import type { Application } from './streams.js';

/** The socket is not read while more than this many bytes wait to be written to the client. */
const MAX_UNREAD_BYTES = 2 ** 20;
/** A read of this size probably has more data behind it, which waits until the other clients have had their turn. */
const FULL_READ_BYTES = 64 * 1024;
/** `SOON.then` is a cheaper `queueMicrotask`, which creates an async resource on every call. */
const SOON = Promise.resolve();
/** How long a new client has to send its preface and its first SETTINGS. */
const PREFACE_TIMEOUT_MS = 10_000;
/** How long a drain waits for the answer to its PING. */
const DRAIN_PING_MS = 1000;
/** How long the client has to close its side. Destroying the socket sooner could reset it and lose the last frames. */
const LINGER_MS = 1000;

export interface ClientSocketOwner {
  /** Reports that the client socket's buffered bytes have changed by `bytes`, which may be negative. */
  buffered(bytes: number): void;
  fault(error: Error): void;
}

/**
 * Binds a Connection to its socket. All the answers that one read, or one reply from Redis, makes ready go out in one
 * write. Times are `performance.now()`.
 */
export class ClientSocket<Meaning> {
  /** The buffered bytes of the connection and its socket, as last reported to the owner. */
  bufferedBytes = 0;
  private readonly connection: Connection<Meaning>;
  private flushPlanned = false;
  /** True from a full read until the next turn of the event loop. The socket is paused meanwhile. */
  private yielding = false;
  /** When the current run of full reads began, or Infinity if the last read was not full. */
  private behindSinceMs = Infinity;
  private timer: NodeJS.Timeout;

  constructor(
    private readonly socket: Duplex,
    application: Application<Meaning>,
    private readonly owner: ClientSocketOwner,
  ) {
    this.connection = new Connection(application, this.flushSoon);
    this.timer = setTimeout(() => {
      if (!this.connection.greeted) this.fail(protocolError(`no HTTP/2 preface came within ${PREFACE_TIMEOUT_MS} ms`));
    }, PREFACE_TIMEOUT_MS).unref();

    socket.on('data', (chunk: Buffer) => this.read(chunk));
    socket.on('drain', this.flushSoon);
    // A socket error needs no handling beyond closing the socket.
    socket.on('error', () => socket.destroy());
    socket.on('close', () => {
      clearTimeout(this.timer);
      this.connection.end();
      this.flushSoon();
    });
  }

  get openStreams(): number {
    return this.connection.openStreams;
  }

  drain(): void {
    if (this.connection.ended) return;
    this.connection.drain();
    this.after(DRAIN_PING_MS, () => this.connection.stopAccepting());
  }

  fail(error: Error): void {
    this.owner.fault(error);
    this.connection.fail(error);
    this.reportBuffered();
  }

  private read(chunk: Buffer): void {
    // The flush is queued only after the frames are handled, so that the calls' Redis commands leave before any answers
    // do. Setting the flag now keeps `flushSoon` from queueing it earlier.
    this.flushPlanned = true;
    const nowMs = performance.now();
    const fault = this.connection.receive(chunk, nowMs, this.behindSinceMs);
    this.behindSinceMs = chunk.length < FULL_READ_BYTES ? Infinity : Math.min(this.behindSinceMs, nowMs);
    if (fault) this.owner.fault(fault);
    void SOON.then(this.flush);
    if (chunk.length < FULL_READ_BYTES || this.yielding) return;
    this.yielding = true;
    setImmediate(() => {
      this.yielding = false;
      this.flushSoon();
    });
  }

  private after(ms: number, act: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(act, ms).unref();
  }

  private readonly flushSoon = (): void => {
    if (this.flushPlanned) return;
    this.flushPlanned = true;
    void SOON.then(this.flush);
  };

  private readonly flush = (): void => {
    const { socket, connection } = this;
    this.flushPlanned = false;
    const bytes = connection.take();
    if (socket.writable) {
      if (bytes !== undefined) socket.write(bytes);
      if (this.yielding || socket.writableLength > MAX_UNREAD_BYTES) socket.pause();
      else if (socket.isPaused()) socket.resume();
      if (connection.ended) {
        socket.end();
        this.after(LINGER_MS, () => socket.destroy());
      }
    }
    this.reportBuffered();
  };

  /** Reports any change in buffered bytes. An ended connection counts as 0, as its socket closes within LINGER_MS. */
  private reportBuffered(): void {
    const before = this.bufferedBytes;
    this.bufferedBytes = this.connection.ended ? 0 : this.connection.bufferedBytes + this.socket.writableLength;
    if (this.bufferedBytes !== before) this.owner.buffered(this.bufferedBytes - before);
  }
}
