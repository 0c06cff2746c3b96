import type { Header } from '../../http2/protocol.js';
import { headerValue } from '../../http2/request-headers.js';
import type { UnaryMethod } from '../unary.js';

export interface UnaryRoute {
  readonly kind: 'unary';
  readonly headers: readonly Header[];
  readonly method: UnaryMethod;
  /** 0 for none, which is also what Envoy sends when its own timeout is switched off. */
  readonly timeoutMs: number;
}

export type Route =
  | UnaryRoute
  | { readonly kind: 'relay'; readonly headers: readonly Header[] }
  | { readonly kind: 'not gRPC'; readonly wantsBody: boolean };

const TIMEOUT = /^\d{1,8}[HMSmun]$/;
const UNIT_MS: Readonly<Record<string, number>> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

/** NaN when it is not well-formed. */
function parseTimeoutMs(text: string | undefined): number {
  if (text === undefined) return 0;
  return TIMEOUT.test(text) ? parseInt(text, 10) * UNIT_MS[text.at(-1)!]! : NaN;
}

/** The plain case of a hot method is answered here. grpc-js decides all that is unusual, so both transports agree. */
export function routeOf(headers: readonly Header[], unary: ReadonlyMap<string, UnaryMethod>): Route {
  const verb = headerValue(headers, ':method');
  if (!headerValue(headers, 'content-type')?.startsWith('application/grpc')) {
    return { kind: 'not gRPC', wantsBody: verb !== 'HEAD' };
  }
  const method = unary.get(headerValue(headers, ':path') ?? '');
  const timeoutMs = parseTimeoutMs(headerValue(headers, 'grpc-timeout'));
  const plain =
    verb === 'POST' && timeoutMs >= 0 && (headerValue(headers, 'grpc-encoding') ?? 'identity') === 'identity';
  return method && plain ? { kind: 'unary', headers, method, timeoutMs } : { kind: 'relay', headers };
}
