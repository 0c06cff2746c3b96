import { encodeHeaders } from '../../http2/hpack/encode.js';
import { headerValue } from '../../http2/request-headers.js';
import type { Receiver, Stream } from '../../http2/stream.js';
import type { Application } from '../../http2/streams.js';
import { RLQS_PATH } from '../services.js';
import type { UnaryMethod } from '../unary.js';
import type { Relay } from './relay.js';
import { routeOf, type Route } from './route.js';
import { UnaryCall } from './unary-call.js';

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

/** What weir's own HTTP/2 server serves on one connection. */
export function fastApplication(
  unary: ReadonlyMap<string, UnaryMethod>,
  relay: Relay,
  quotaRelay: Relay,
): Application<Route> {
  return {
    interpret: (headers) => routeOf(headers, unary),
    accept(stream, route) {
      if (route.kind === 'unary') return new UnaryCall(stream, route, relay);
      if (route.kind === 'not gRPC') return turnAway(stream, route.wantsBody);
      return (headerValue(route.headers, ':path') === RLQS_PATH ? quotaRelay : relay).open(stream, route.headers);
    },
  };
}
