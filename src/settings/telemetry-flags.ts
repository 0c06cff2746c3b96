import { boolean, oneOf } from '../rules/scalars.js';
import { OFF } from './addresses.js';
import { address, duration, fraction, onOff, orOff, pairs, text, type Flag } from './flag.js';
import { statsdMappings } from './statsd-mappings.js';

export const TELEMETRY_FLAGS = {
  logLevel: {
    takes: 'level',
    help: 'panic, fatal, error, warn, info, debug or trace',
    schema: oneOf(['panic', 'fatal', 'error', 'warn', 'warning', 'info', 'debug', 'trace']),
    default: 'info',
  },
  logFormat: { takes: 'name', help: 'json or text', schema: oneOf(['json', 'text']), default: 'json' },
  oldMetricNames: {
    help: 'also give the metric whose name promtool objects to (default: true)',
    schema: boolean,
    default: 'true',
  },
  prometheusAddr: {
    takes: 'address',
    help: "where to serve envoyproxy/ratelimit's metrics too",
    schema: orOff(address).transform((given) => (given === OFF ? undefined : given)),
  },
  prometheusPath: {
    takes: 'path',
    help: 'their route',
    schema: text
      .regex(/^\//, 'must be a path that starts with /')
      .regex(/^[\w./~-]*$/, 'must have only letters, digits and the characters / . _ ~ -'),
    default: '/metrics',
  },
  statsdAddr: { takes: 'address', help: "where to send envoyproxy/ratelimit's metrics by StatsD", schema: address },
  statsdProtocol: { takes: 'name', help: 'tcp or udp', schema: oneOf(['tcp', 'udp']), default: 'tcp' },
  statsdInterval: { takes: 'duration', help: 'how often', schema: duration(10), default: '10s' },
  statsdFormat: {
    takes: 'name',
    help: 'statsd, or dogstatsd, which has tags',
    schema: oneOf(['statsd', 'dogstatsd']),
    default: 'statsd',
  },
  statsdTags: {
    takes: 'pairs',
    help: 'tags for every metric, as key:value,...',
    schema: pairs(/^([^:|\p{Cc}]+):([^|\p{Cc}]+)$/u, 'must be key:value,..., with no | or control character'),
  },
  statsdMappings: {
    takes: 'json',
    help: 'turn parts of names into tags: [{"pattern": "^a\\\\.(.*)", "name": "a", "tags": {"key": "$1"}}]',
    schema: statsdMappings,
  },
  sanitizeMetricDots: onOff("in those metrics' names, write a dot in a descriptor's key or value as _"),
  nearLimitRatio: {
    takes: 'fraction',
    help: 'the share of a limit from which hits are near it',
    schema: fraction,
    default: '0.8',
  },
  tracing: { help: 'send a span for each sampled call over OTLP; an endpoint implies it', schema: boolean },
  tracingEndpoint: {
    takes: 'url',
    help: 'the collector (default: as the OTEL_EXPORTER_OTLP_ variables say)',
    schema: text.refine(
      (typed) => /^https?:\/\//.test(typed) && URL.canParse(typed),
      'must be an http:// or https:// URL',
    ),
    secret: true,
  },
  tracingProtocol: { takes: 'name', help: 'http or grpc', schema: oneOf(['http', 'grpc']), default: 'http' },
  tracingSampleRatio: {
    takes: 'fraction',
    help: 'of the calls that come with no trace context',
    schema: fraction,
    default: '0.01',
  },
  tracingServiceName: { takes: 'name', help: 'service.name (default: weir)', schema: text },
  tracingServiceNamespace: { takes: 'name', help: 'service.namespace', schema: text },
  tracingServiceInstance: { takes: 'id', help: 'service.instance.id (default: a random one)', schema: text },
} as const satisfies Record<string, Flag<unknown>>;
