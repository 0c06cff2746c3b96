import { oneOf } from '../rules/formats/scalars.js';
import { address, duration, fraction, text, type Flag } from './flag.js';

export const TELEMETRY_FLAGS = {
  logLevel: {
    takes: 'level',
    help: 'panic, fatal, error, warn, info, debug or trace',
    schema: oneOf(['panic', 'fatal', 'error', 'warn', 'warning', 'info', 'debug', 'trace']),
    default: 'info',
  },
  logFormat: { takes: 'name', help: 'json or text', schema: oneOf(['json', 'text']), default: 'json' },
  prometheusAddr: { takes: 'address', help: "where to serve envoyproxy/ratelimit's metrics too", schema: address },
  prometheusPath: {
    takes: 'path',
    help: 'their route',
    schema: text.regex(/^\/[\w./~-]*$/, 'must be a path that starts with /'),
    default: '/metrics',
  },
  statsdAddr: { takes: 'address', help: "where to send envoyproxy/ratelimit's metrics by StatsD", schema: address },
  statsdProtocol: { takes: 'name', help: 'tcp or udp', schema: oneOf(['tcp', 'udp']), default: 'tcp' },
  statsdInterval: { takes: 'duration', help: 'how often', schema: duration(10), default: '10s' },
  nearLimitRatio: {
    takes: 'fraction',
    help: 'the share of a limit from which hits are near it',
    schema: fraction,
    default: '0.8',
  },
} as const satisfies Record<string, Flag<unknown>>;
