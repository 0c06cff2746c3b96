import { Metadata, status, type ServiceError } from '@grpc/grpc-js';
import type { MethodDefinition, ServiceDefinition } from '@grpc/proto-loader';
import { openChannel } from '../grpc/channel.js';
import { RLS_V3 } from '../grpc/names.js';
import { loadProtos } from '../grpc/protos.js';
import { UNIT_NAMES } from '../limiter/answer/envoy-numbers.js';
import { SHED } from '../limiter/call.js';
import { withCode } from './errors.js';
import type { ClientTransport, TransportError, WireResponse } from './transport.js';
import type { ClientTls, RateLimitErrorCode, RateLimitRequest } from './types.js';

/** `grpc-timeout` may have eight digits. */
const LONGEST_TIMEOUT_MS = 99_999_999;

let method: MethodDefinition<object, WireResponse> | undefined;

const wrapped = (value: number | undefined): object | undefined => (value === undefined ? undefined : { value });

function toMessage({ descriptors, ...request }: RateLimitRequest): object {
  return {
    ...request,
    descriptors: descriptors.map(({ limit, hitsAddend, ...descriptor }) => ({
      ...descriptor,
      limit: limit && { ...limit, unit: UNIT_NAMES.indexOf(limit.unit), unitMultiplier: wrapped(limit.unitMultiplier) },
      hitsAddend: wrapped(hitsAddend),
    })),
  };
}

/** A google.protobuf.Value has one of these fields. */
interface Value {
  readonly structValue?: { readonly fields?: Readonly<Record<string, Value>> };
  readonly listValue?: { readonly values?: readonly Value[] };
  readonly stringValue?: string;
  readonly numberValue?: number;
  readonly boolValue?: boolean;
}

function toJson({ structValue, listValue, stringValue, numberValue, boolValue }: Value): unknown {
  if (listValue) return listValue.values?.map(toJson) ?? [];
  if (!structValue) return stringValue ?? numberValue ?? boolValue ?? null;
  return Object.fromEntries(Object.entries(structValue.fields ?? {}).map(([key, value]) => [key, toJson(value)]));
}

/**
 * Gives a reply the form that it has in JSON. Over gRPC a limit's multiplier is wrapped, and weir escapes quotes and
 * backslashes in its name, since Envoy does not.
 */
function asInJson({ statuses = [], dynamicMetadata: structValue, ...reply }: WireResponse): WireResponse {
  const plain = (name = ''): string => name.replace(/\\([\\"])/g, '$1');
  return {
    ...reply,
    dynamicMetadata: structValue && (toJson({ structValue }) as WireResponse['dynamicMetadata']),
    statuses: statuses.map(({ currentLimit: limit, ...status }) => ({
      ...status,
      currentLimit: limit && {
        ...limit,
        name: plain(limit.name),
        ...(limit.unitMultiplier && { unitMultiplier: (limit.unitMultiplier as { value?: number }).value }),
      },
    })),
  };
}

function codeOf({ code, details }: ServiceError): RateLimitErrorCode {
  if (details === SHED) return 'OVERLOADED';
  if (code === status.INVALID_ARGUMENT || (code === status.RESOURCE_EXHAUSTED && /larger than/.test(details)))
    return 'INVALID_REQUEST';
  if (code === status.DEADLINE_EXCEEDED) return 'TIMEOUT';
  return code === status.UNIMPLEMENTED ? 'BAD_RESPONSE' : 'UNAVAILABLE';
}

function errorOf(cause: ServiceError): TransportError {
  const details = cause.details.replace(/ *Resolution note: *$/, '');
  const error = withCode(codeOf(cause), new Error(`${status[cause.code]}: ${details}`, { cause }));
  return Object.assign(error, { isUnsent: /^(No connection established|Name resolution failed)/.test(cause.details) });
}

export function grpcTransport(address: string, tls: ClientTls | undefined): ClientTransport {
  method ??= (loadProtos({ enums: String, longs: Number, bytes: String })[RLS_V3] as ServiceDefinition)
    .ShouldRateLimit!;
  const { path, requestSerialize, responseDeserialize } = method;
  const client = openChannel(address, tls, { 'grpc.max_reconnect_backoff_ms': 1000 });
  let isClosed = false;
  return {
    send: (request, { signal, timeoutMs, leftMs }) =>
      new Promise((resolve, reject) => {
        if (isClosed) throw withCode('UNAVAILABLE', new Error('the client is closed'));
        // The service is told the timeout, so that it can decide without a slow Redis. grpc-js is not, since its own
        // deadline would count this process's stalls.
        const metadata = new Metadata();
        metadata.set('grpc-timeout', `${Math.min(Math.ceil(leftMs), LONGEST_TIMEOUT_MS)}m`);
        const timedOut = { code: status.DEADLINE_EXCEEDED, details: `no answer within ${timeoutMs} ms` };
        const call = client.makeUnaryRequest(
          path,
          requestSerialize,
          responseDeserialize,
          toMessage(request),
          metadata,
          (error, reply) =>
            reply ? resolve(asInJson(reply)) : reject(errorOf(Object.assign(error!, signal.aborted && timedOut))),
        );
        signal.addEventListener('abort', () => call.cancel());
      }),
    connect: () => void client.getChannel().getConnectivityState(true),
    close() {
      isClosed = true;
      client.close();
    },
  };
}
