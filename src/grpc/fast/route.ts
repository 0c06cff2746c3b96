import type { Header } from '../../http2/protocol.js';
import { headerValue } from '../../http2/request-headers.js';
import type { UnaryMethod } from '../unary.js';

export type Route =
  | { readonly kind: 'unary'; readonly headers: readonly Header[]; readonly method: UnaryMethod }
  | { readonly kind: 'relay'; readonly headers: readonly Header[] }
  | { readonly kind: 'not gRPC'; readonly wantsBody: boolean };

const TIMEOUT = /^\d{1,8}[HMSmun]$/;

/** The plain case of a hot method is answered here. grpc-js decides all that is unusual, so both transports agree. */
export function routeOf(headers: readonly Header[], unary: ReadonlyMap<string, UnaryMethod>): Route {
  const verb = headerValue(headers, ':method');
  if (!headerValue(headers, 'content-type')?.startsWith('application/grpc')) {
    return { kind: 'not gRPC', wantsBody: verb !== 'HEAD' };
  }
  const method = unary.get(headerValue(headers, ':path') ?? '');
  const timeout = headerValue(headers, 'grpc-timeout');
  const plain =
    verb === 'POST' &&
    (headerValue(headers, 'grpc-encoding') ?? 'identity') === 'identity' &&
    (timeout === undefined || TIMEOUT.test(timeout));
  return method && plain ? { kind: 'unary', headers, method } : { kind: 'relay', headers };
}
