// Every setting, once. The command line, the environment and `startServer` all go through this table.
import { z } from 'zod';
import { boolean, oneOf, readWith } from '../rules/formats/scalars.js';
import { parseDurationMs, UNIT_MS } from '../rules/time.js';
import { parseAddress, parseRedisAddress } from './addresses.js';

export interface Flag<T> {
  /** What the value is called in the help. A flag with none is a switch. */
  readonly takes?: string;
  readonly help: string;
  readonly schema: z.ZodType<T, string>;
  readonly default?: string;
  /** The value never appears in a message. */
  readonly secret?: boolean;
}

export const address = readWith(parseAddress, 'must be host:port or :port');

export function wholeNumber(least: number, most: number): z.ZodType<number, string> {
  return readWith(
    (typed) => (/^\d+$/.test(typed) && Number(typed) >= least && Number(typed) <= most ? Number(typed) : undefined),
    `must be a whole number from ${least} to ${most}`,
  );
}

/** In milliseconds. */
export function duration(leastMs: number): z.ZodType<number, string> {
  return readWith((typed) => {
    const ms = parseDurationMs(typed);
    return ms !== undefined && ms >= leastMs && ms <= UNIT_MS.day ? ms : undefined;
  }, `must be a duration with a unit, such as 100ms or 1m30s, from ${leastMs}ms to 24h`);
}

const redisAddress = readWith(parseRedisAddress, (typed) =>
  /^rediss:/i.test(typed)
    ? 'asks for TLS, which weir cannot use with Redis'
    : 'must be host:port, redis://[user:password@]host[:port][/database] or the path of a socket',
);

export const FLAGS = {
  grpcAddr: { takes: 'address', help: 'where to serve gRPC', schema: address, default: ':8081' },
  httpAddr: { takes: 'address', help: 'where to serve JSON, health and metrics', schema: address, default: ':8082' },
  debugAddr: { takes: 'address', help: 'where to serve probes, metrics and rules', schema: address, default: ':8083' },
  redisAddress: {
    takes: 'address',
    help: 'host:port, a redis:// URL or a socket path; with none, every tier counts in the process',
    schema: redisAddress,
    secret: true,
  },
  redisDatabase: { takes: 'number', help: 'the Redis database (default: 0)', schema: wholeNumber(0, 2 ** 31 - 1) },
  redisPassword: { takes: 'password', help: 'the Redis password', schema: z.string(), secret: true },
  redisMode: { takes: 'mode', help: 'how Redis is deployed: single', schema: oneOf(['single']), default: 'single' },
  redisTimeout: { takes: 'duration', help: 'the deadline of a Redis call', schema: duration(1), default: '100ms' },
  redisKeyPrefix: {
    takes: 'text',
    help: 'what every Redis key starts with',
    schema: z.string().regex(/^[^{}]*$/, 'must have no braces, which Redis Cluster reads as a hash tag'),
    default: 'weir:',
  },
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

/** `redisTimeout` is `--redis-timeout`. */
export function flagName(key: string): string {
  return `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}
