// Gathers all flags into one table. The command line, the environment and `startServer` are all read by this table.
import { UNIT_MS } from '../base/time.js';
import { oneOf } from '../rules/scalars.js';
import { ANSWER_FLAGS } from './answer-flags.js';
import { address, addressOrSocket, duration, onOff, orOff, wholeNumber, type Flag } from './flag.js';
import { IMPORT_FLAGS } from './import-flags.js';
import { PER_SECOND_FLAGS, REDIS_CHECK_FLAGS, REDIS_FLAGS } from './redis-flags.js';
import { SECURITY_FLAGS } from './security-flags.js';
import { TELEMETRY_FLAGS } from './telemetry-flags.js';
import { XDS_FLAGS } from './xds-flags.js';

const SERVER_FLAGS = {
  grpcAddr: { takes: 'address', help: 'where to serve gRPC, or off', schema: orOff(addressOrSocket), default: ':8081' },
  httpAddr: {
    takes: 'address',
    help: 'where to serve JSON, health and metrics, or off',
    schema: orOff(address),
    default: ':8082',
  },
  debugAddr: {
    takes: 'address',
    help: 'where to serve probes, metrics and rules, or off',
    schema: orOff(address),
    default: ':8083',
  },
  syncBatchSize: {
    takes: 'number',
    help: 'the most batched counters on their way to Redis at one time',
    schema: wholeNumber(1, 50_000),
    default: '1000',
  },
  gatherWait: {
    takes: 'duration',
    help: 'how long a few strict calls may wait for others to share their trip to Redis; 0 for never',
    schema: duration(0, 2),
    default: '1ms',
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
  maxConnectionAge: {
    takes: 'duration',
    help: 'about when a gRPC connection is asked to go; 0 for never',
    schema: duration(0, 20 * UNIT_MS.day),
    default: '24h',
  },
  maxConnectionAgeGrace: {
    takes: 'duration',
    help: 'how long its streams then get',
    schema: duration(1, 20 * UNIT_MS.day),
    default: '1h',
  },
  quotaIdleTimeout: {
    takes: 'duration',
    help: 'when a quota bucket with no requests is abandoned',
    schema: duration(100),
    default: '30s',
  },
  grpcTransport: { takes: 'name', help: 'fast or grpc-js', schema: oneOf(['fast', 'grpc-js']), default: 'fast' },
  warmUp: {
    takes: 'duration',
    help: 'the longest time to run made-up calls before the ports open, so that the first real ones are quick',
    schema: duration(0),
    default: '2s',
  },
  shutdownDelay: {
    takes: 'duration',
    help: 'how long to serve on after SIGTERM, with health checks failing',
    schema: duration(0),
    default: '0s',
  },
  shutdownGracePeriod: {
    takes: 'duration',
    help: 'how long calls under way get after that',
    schema: duration(0),
    default: '30s',
  },
  startWithoutRules: onOff('serve even if the first rules are missing or bad; calls fail until good ones come'),
  readyNeedsRules: onOff('fail health checks while there are no rules'),
  readyNeedsRedis: onOff('fail health checks while Redis is unavailable'),
} as const satisfies Record<string, Flag<unknown>>;

/** The flags, grouped by their heading in the help. */
export const FLAG_GROUPS = {
  Serving: SERVER_FLAGS,
  Security: SECURITY_FLAGS,
  Answers: ANSWER_FLAGS,
  Redis: REDIS_FLAGS,
  'A second Redis': PER_SECOND_FLAGS,
  "Rule defaults, and other services' rules": IMPORT_FLAGS,
  'Rules over xDS': XDS_FLAGS,
  Telemetry: TELEMETRY_FLAGS,
} as const;

type AllOf<Groups> = (Groups extends unknown ? (group: Groups) => void : never) extends (all: infer All) => void
  ? All
  : never;

export const FLAGS = Object.assign({}, ...Object.values(FLAG_GROUPS)) as AllOf<
  (typeof FLAG_GROUPS)[keyof typeof FLAG_GROUPS]
>;

function only<const Key extends keyof typeof FLAGS>(...keys: Key[]): Pick<typeof FLAGS, Key> {
  return Object.fromEntries(keys.map((key) => [key, FLAGS[key]])) as Pick<typeof FLAGS, Key>;
}

/** The flags that have a meaning with no ports and no Envoy, which `createLimiter` takes. */
export const LIMITER_FLAGS = {
  ...REDIS_CHECK_FLAGS,
  ...IMPORT_FLAGS,
  ...only('maxCounters', 'syncBatchSize', 'adminToken', 'adminTokenFile', 'logLevel', 'logFormat'),
  ...only('responseHeaders', 'limitHeader', 'remainingHeader', 'resetHeader', 'headerStyle', 'perUnitHeaders'),
  ...only('responseMetadata', 'echoMetadata', 'shadowMode', 'quotaMode'),
};
