import type { Duplex } from 'node:stream';
import { encodeHeaders } from '../../http2/hpack/encode.js';
import { serveSocket } from '../../http2/socket.js';
import type { Receiver, Stream } from '../../http2/stream.js';
import type { Application } from '../../http2/streams.js';
import type { UnaryMethod } from '../unary.js';
import { Relay } from './relay.js';
import { routeOf, type Route } from './route.js';
import { UnaryCall, type Client } from './unary-call.js';

const NOT_GRPC_HEADERS = encodeHeaders([
  [':status', '415'],
  ['content-type', 'text/plain'],
]);
const NOT_GRPC_BODY = Buffer.from('This port speaks gRPC. For JSON, POST to /json on the HTTP port.\n');

function turnAway(stream: Stream, wantsBody: boolean): Receiver {
  const end = (): void => {
    stream.sendHeaders(NOT_GRPC_HEADERS);
    if (wantsBody) stream.sendData(NOT_GRPC_BODY);
    stream.end();
  };
  return { data: () => undefined, end, closed: () => undefined };
}

/** Serves one socket with weir's own HTTP/2 server. Returns a function that starts its drain. */
export function serveFast(
  socket: Duplex,
  unary: ReadonlyMap<string, UnaryMethod>,
  inject: (connection: Duplex) => void,
  onFault: (error: Error) => void,
): () => void {
  const client: Client = { relay: new Relay(inject), gatheredBytes: 0 };
  socket.on('close', () => client.relay.close());
  const application: Application<Route> = {
    interpret: (headers) => routeOf(headers, unary),
    accept(stream, route) {
      if (route.kind === 'unary') return new UnaryCall(stream, route.headers, route.method, client);
      return route.kind === 'relay' ? client.relay.open(stream, route.headers) : turnAway(stream, route.wantsBody);
    },
  };
  return serveSocket(socket, application, onFault);
}
