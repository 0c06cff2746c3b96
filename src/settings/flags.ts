// Every setting, once. The command line, the environment and `startServer` all go through this table.
import { boolean, oneOf } from '../rules/formats/scalars.js';
import { address, duration, wholeNumber, type Flag } from './flag.js';
import { REDIS_FLAGS } from './redis-flags.js';

export const FLAGS = {
  grpcAddr: { takes: 'address', help: 'where to serve gRPC', schema: address, default: ':8081' },
  httpAddr: { takes: 'address', help: 'where to serve JSON, health and metrics', schema: address, default: ':8082' },
  debugAddr: { takes: 'address', help: 'where to serve probes, metrics and rules', schema: address, default: ':8083' },
  ...REDIS_FLAGS,
  syncBatchSize: {
    takes: 'number',
    help: 'the most batched counters in one Redis call',
    schema: wholeNumber(1, 50_000),
    default: '1000',
  },
  maxCounters: {
    takes: 'number',
    help: 'the most counters kept in the process',
    schema: wholeNumber(1, 50_000_000),
    default: '1000000',
  },
  maxConnections: {
    takes: 'number',
    help: 'the most connections to the gRPC port',
    schema: wholeNumber(1, 1_000_000),
    default: '10000',
  },
  responseHeaders: {
    help: 'add RateLimit-Limit, -Remaining, -Reset and Retry-After to answers',
    schema: boolean,
    default: 'false',
  },
  responseMetadata: { help: 'name the refusing rules in dynamic_metadata', schema: boolean, default: 'false' },
  grpcTransport: { takes: 'name', help: 'fast or grpc-js', schema: oneOf(['fast', 'grpc-js']), default: 'fast' },
  shutdownGracePeriod: {
    takes: 'duration',
    help: 'how long calls under way get after SIGTERM',
    schema: duration(0),
    default: '30s',
  },
  logLevel: {
    takes: 'level',
    help: 'panic, fatal, error, warn, info, debug or trace',
    schema: oneOf(['panic', 'fatal', 'error', 'warn', 'warning', 'info', 'debug', 'trace']),
    default: 'info',
  },
} as const satisfies Record<string, Flag<unknown>>;
