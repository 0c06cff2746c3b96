// A client that calls a limiter of the same process through the fast transport. The warm-up uses it.
import { once } from 'node:events';
import net from 'node:net';
import protobuf from 'protobufjs/minimal.js';
import { FrameWriter } from '../../http2/frame-writer.js';
import { encodeHeaders } from '../../http2/hpack/encode.js';
import {
  DEFAULT_WINDOW_BYTES,
  EMPTY,
  Flag,
  FrameType,
  MAX_31_BITS,
  PREFACE,
  type Header,
} from '../../http2/protocol.js';
import type { Decider } from '../../limiter/call.js';
import { DELIMITED, tagOf } from '../fields.js';
import { PREFIX_BYTES } from '../method.js';
import { RLS_V3 } from '../names.js';
import { shouldRateLimit } from '../rls/method.js';
import type { CallFaults, Transport } from '../transport.js';
import { fastTransport } from './transport.js';

const HOST = '127.0.0.1';
const CONNECT_MS = 1000;
const PATH = `/${RLS_V3}/ShouldRateLimit`;
const HEADERS: readonly Header[] = [
  [':method', 'POST'],
  [':scheme', 'http'],
  [':path', PATH],
  [':authority', 'weir'],
  ['content-type', 'application/grpc'],
];

/** A header block's end that adds `te: trailers` to the server's dynamic table, as a client's first call does. */
const ADD_TO_TABLE = Buffer.from('\x40\x02te\x08trailers', 'latin1');

/** Returns a RateLimitRequest with its gRPC prefix. Each descriptor is given as its values by key. */
export function encodeRequest(domain: string, descriptors: readonly Readonly<Record<string, string>>[]): Buffer {
  const [first, second] = [tagOf(1, DELIMITED), tagOf(2, DELIMITED)];
  const writer = protobuf.Writer.create().uint32(first).string(domain);
  for (const descriptor of descriptors) {
    writer.uint32(second).fork();
    for (const [key, value] of Object.entries(descriptor))
      writer.uint32(first).fork().uint32(first).string(key).uint32(second).string(value).ldelim();
    writer.ldelim();
  }
  const framed = Buffer.concat([Buffer.alloc(PREFIX_BYTES), writer.finish()]);
  framed.writeUInt32BE(framed.length - PREFIX_BYTES, 1);
  return framed;
}

export class LocalClient {
  private readonly writer = new FrameWriter(() => undefined);
  private streamId = -1;
  private onData: (() => void) | undefined;

  private constructor(
    private readonly socket: net.Socket,
    private readonly transport: Transport,
    private readonly headers: Buffer,
  ) {
    const wake = (): void => this.onData?.();
    socket.on('data', wake).on('close', wake).on('error', wake).write(PREFACE);
    this.writer.frame(FrameType.SETTINGS, 0, 0, EMPTY);
    this.writer.frame(FrameType.SETTINGS, Flag.ACK, 0, EMPTY);
    this.writer.number(FrameType.WINDOW_UPDATE, 0, MAX_31_BITS - DEFAULT_WINDOW_BYTES);
  }

  /** Serves the limiter on a port of 127.0.0.1, which closes as soon as it has its one connection. */
  static async connect(limiter: Decider, faults: CallFaults, timeoutMs: number): Promise<LocalClient> {
    const methods = { unary: new Map([[PATH, shouldRateLimit(limiter, 3)]]), streaming: new Map() };
    const transport = fastTransport(
      methods,
      { maxConnections: 1, maxConnectionAge: 0, maxConnectionAgeGrace: 0 },
      faults,
    );
    const listener = net.createServer({ noDelay: true }, (socket) => transport.serve(socket.unref()));
    try {
      await once(listener.listen(0, HOST), 'listening');
      const socket = net.connect({ host: HOST, port: (listener.address() as net.AddressInfo).port, noDelay: true });
      const signal = AbortSignal.timeout(CONNECT_MS);
      await once(socket, 'data', { signal }).catch((error: Error) => (socket.destroy(), Promise.reject(error)));
      return new LocalClient(socket, transport, encodeHeaders([...HEADERS, ['grpc-timeout', `${timeoutMs}m`]]));
    } finally {
      listener.close();
    }
  }

  /** Sends the requests in one write, and resolves when they have been answered. The answers are dropped. */
  async call(requests: readonly Buffer[]): Promise<void> {
    const { socket, writer } = this;
    for (const request of requests) {
      this.streamId += 2;
      writer.headers(
        this.streamId,
        this.streamId > 1 ? this.headers : Buffer.concat([this.headers, ADD_TO_TABLE]),
        false,
      );
      writer.frame(FrameType.DATA, Flag.END_STREAM, this.streamId, request);
    }
    socket.write(writer.take()!);
    do {
      if (socket.destroyed) throw new Error('its connection was closed');
      await new Promise<void>((resolve) => (this.onData = resolve));
    } while (this.transport.openStreams > 0);
  }

  close(): void {
    this.socket.destroy();
  }
}
