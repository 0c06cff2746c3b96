import { Server, type handleUnaryCall, type ServerOptions, type UntypedHandleCall } from '@grpc/grpc-js';
import { MAX_STREAMS } from '../http2/protocol.js';
import { MAX_REQUEST_BYTES, type Decider } from '../limiter/call.js';
import type { Quotas } from '../quota/quotas.js';
import type { Health } from './health.js';
import { HEALTH, RLQS, RLS_V2, RLS_V3 } from './protos.js';
import { addReflection } from './reflection.js';
import { streamRateLimitQuotas } from './rlqs.js';
import { shouldRateLimit } from './rls.js';
import { PREFIX_BYTES, type UnaryMethod } from './unary.js';

/** The hot methods, by path. Both transports run these same functions. */
export function unaryMethods(limiter: Decider, health: Health): Map<string, UnaryMethod> {
  const rls = shouldRateLimit(limiter);
  return new Map([
    [`/${RLS_V3}/ShouldRateLimit`, rls],
    [`/${RLS_V2}/ShouldRateLimit`, rls],
    [`/${HEALTH}/Check`, health.check],
  ]);
}

function forGrpcJs(method: UnaryMethod): handleUnaryCall<Buffer, Buffer> {
  return (call, callback) =>
    method(call.request, 0, call.request.length, {
      get abandoned() {
        return call.cancelled || Number(call.getDeadline()) <= Date.now();
      },
      timeoutMs: Math.max(1, Number(call.getDeadline()) - Date.now()),
      behindSinceMs: Infinity,
      header: (name) => call.metadata.get(name)[0]?.toString(),
      send: (framed) => callback(null, Buffer.from(framed)),
      fail: (code, details) => callback({ code, details }),
    });
}

export const RLQS_PATH = `/${RLQS}/StreamRateLimitQuotas`;
/** A report has all of an Envoy's buckets in it. */
export const MAX_REPORT_BYTES = 4 * 2 ** 20;

const same = (bytes: Buffer): Buffer => bytes;

/** A grpc-js server for the quota protocol. It listens nowhere: connections are handed to it. */
export function createQuotaServer(quotas: Quotas, maxMessageBytes: number, options: ServerOptions): Server {
  const server = new Server({
    ...options,
    'grpc.max_receive_message_length': maxMessageBytes,
    'grpc.max_concurrent_streams': MAX_STREAMS,
    'grpc.enable_channelz': 0,
  });
  server.register(RLQS_PATH, streamRateLimitQuotas(quotas, maxMessageBytes) as UntypedHandleCall, same, same, 'bidi');
  return server;
}

/** The same, with every other service too. grpc-js has one bound for all their messages. */
export function createGrpcJsServer(
  unary: ReadonlyMap<string, UnaryMethod>,
  health: Health,
  quotas: Quotas,
  options: ServerOptions,
): Server {
  const server = createQuotaServer(quotas, MAX_REQUEST_BYTES, options);
  const register = (path: string, handler: UntypedHandleCall, type: 'unary' | 'serverStream'): void =>
    void server.register(path, handler, (framed: Buffer) => framed.subarray(PREFIX_BYTES), same, type);
  for (const [path, method] of unary) register(path, forGrpcJs(method), 'unary');
  register(`/${HEALTH}/Watch`, health.watch, 'serverStream');
  addReflection(server);
  return server;
}
