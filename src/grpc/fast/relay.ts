import http2, { type ClientHttp2Session, type ClientHttp2Stream, type IncomingHttpHeaders } from 'node:http2';
import { Duplex } from 'node:stream';
import { encodeHeaders } from '../../http2/hpack/encode.js';
import { DEFAULT_WINDOW_BYTES, ErrorCode, type Header } from '../../http2/protocol.js';
import type { Receiver, Stream } from '../../http2/stream.js';

const { NGHTTP2_CANCEL, NGHTTP2_FLAG_END_STREAM } = http2.constants;

/** Two ends of a connection in memory. HTTP/2's own windows bound what waits in it. */
function duplexPair(): [Duplex, Duplex] {
  const end = (other: () => Duplex): Duplex =>
    new Duplex({
      read: () => undefined,
      write(chunk: Buffer, _encoding, done) {
        // Node's HTTP/2 must not be read into from inside its own write.
        process.nextTick(() => {
          other().push(chunk);
          done();
        });
      },
      final(done) {
        other().push(null);
        done();
      },
      destroy(error, done) {
        other().destroy();
        done(error);
      },
    });
  const pair: [Duplex, Duplex] = [end(() => pair[1]), end(() => pair[0])];
  return pair;
}

function toNode(headers: readonly Header[]): Record<string, string | string[]> {
  const fields = Object.create(null) as Record<string, string | string[]>;
  for (const [name, value] of headers) {
    // Envoy may send its cluster's name as the authority, and Node takes only host names.
    if (name === ':authority' || name === 'host') continue;
    fields[name] = fields[name] === undefined ? value : [fields[name], value].flat();
  }
  return fields;
}

function fromNode(fields: IncomingHttpHeaders): Buffer {
  return encodeHeaders(
    Object.entries(fields).flatMap(([name, value]) => [value ?? []].flat().map((each): Header => [name, String(each)])),
  );
}

/** About what a stream and a write take in Node's HTTP/2 and in grpc-js. */
const STREAM_BYTES = 16 * 1024;
const WRITE_BYTES = 128;

/** Copies one stream both ways. Whichever side is slow holds the other back. */
function couple(stream: Stream, inner: ClientHttp2Stream, maxMessageBytes: number): Receiver {
  let trailers: Buffer | undefined;
  let responded = false;
  let keptBytes = 0;
  stream.hold(STREAM_BYTES);
  inner.on('response', (headers, flags) => {
    responded = true;
    if (flags & NGHTTP2_FLAG_END_STREAM) stream.end(fromNode(headers));
    else stream.sendHeaders(fromNode(headers));
  });
  inner.on('data', (chunk: Buffer) => void (stream.sendData(chunk) || inner.pause()));
  // Trailers may arrive while data is still waiting to be read, so they go out at the end.
  inner.on('trailers', (headers: IncomingHttpHeaders) => (trailers = fromNode(headers)));
  inner.on('end', () => (responded && trailers ? stream.end(trailers) : undefined));
  inner.on('drain', () => stream.resume());
  inner.on('error', () => stream.reset(ErrorCode.INTERNAL_ERROR));
  inner.on('close', () => (trailers ? stream.end(trailers) : stream.reset(inner.rstCode || ErrorCode.INTERNAL_ERROR)));
  return {
    data(bytes, start, end) {
      // They keep one message and one window at most.
      const more = Math.min(end - start + WRITE_BYTES, maxMessageBytes + DEFAULT_WINDOW_BYTES - keptBytes);
      keptBytes += more;
      stream.hold(more);
      if (inner.writable && !inner.write(Buffer.from(bytes.subarray(start, end)))) stream.pause();
    },
    end: () => inner.end(),
    drained: () => inner.resume(),
    closed: () => inner.resume().close(NGHTTP2_CANCEL),
  };
}

const IGNORE: Receiver = { data: () => undefined, end: () => undefined, closed: () => undefined };

/** Node's HTTP/2 drops a connection after about 1,000 resets, and every stream on it. One this brief never gets there. */
const STREAMS_PER_SESSION = 500;

interface Session {
  readonly client: ClientHttp2Session;
  started: number;
  open: number;
}

/** Carries one client's streams to a grpc-js server in this process, over connections made as they are needed. */
export class Relay {
  private current: Session | undefined;
  private readonly clients = new Set<ClientHttp2Session>();

  constructor(
    private readonly inject: (connection: Duplex) => void,
    private readonly maxMessageBytes: number,
  ) {}

  open(stream: Stream, headers: readonly Header[]): Receiver {
    const usable = this.current && this.current.started < STREAMS_PER_SESSION && !this.current.client.destroyed;
    const session = usable ? this.current! : (this.current = this.connect());
    let inner: ClientHttp2Stream;
    try {
      inner = session.client.request(toNode(headers), { endStream: false });
    } catch {
      // Node refuses some lists that the protocol allows, such as one with two content types.
      stream.reset(ErrorCode.PROTOCOL_ERROR);
      return IGNORE;
    }
    session.started++;
    session.open++;
    const receiver = couple(stream, inner, this.maxMessageBytes);
    inner.on('close', () => {
      if (--session.open === 0 && session.started === STREAMS_PER_SESSION) session.client.destroy();
    });
    return receiver;
  }

  close(): void {
    for (const client of this.clients) client.destroy();
  }

  private connect(): Session {
    const [ours, theirs] = duplexPair();
    this.inject(theirs);
    const client = http2.connect('http://localhost', { createConnection: () => ours });
    this.clients.add(client.on('error', () => client.destroy()).on('close', () => this.clients.delete(client)));
    return { client, started: 0, open: 0 };
  }
}
