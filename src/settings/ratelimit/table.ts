// Maps envoyproxy/ratelimit's environment variables to weir's settings. docs/compatibility.md has the same table.
import { join } from 'node:path';
import { quote } from '../../base/text.js';
import { UNIT_MS } from '../../base/time.js';
import { insist } from '../settings.js';
import { REDIS_ROWS } from './redis-rows.js';
import { hostPort, lenient, needed, on, paired, when, type Row, type Rows } from './row.js';
import { TELEMETRY_ROWS } from './telemetry-rows.js';
import type { Variables } from './variables.js';

export const DEFAULT_RUNTIME_ROOT = '/srv/runtime_data/current';
/** A timer cannot run for much longer than this. */
const LONGEST_AGE_MS = 20 * UNIT_MS.day;

function usesXds(variables: Variables): boolean {
  const type = variables.text('CONFIG_TYPE') ?? 'FILE';
  insist(/^(FILE|GRPC_XDS_SOTW)$/i.test(type), `CONFIG_TYPE ${quote(type)} must be FILE or GRPC_XDS_SOTW`);
  return type.toUpperCase() !== 'FILE';
}

const overXdsTls = (row: Row): Row => when('CONFIG_GRPC_XDS_SERVER_USE_TLS', row);
const overGrpcTls = (row: Row): Row => when('GRPC_SERVER_USE_TLS', row);

/** gRPC takes a resolver's name in front of an address, and port 443 if there is none. */
function xdsAddress(variables: Variables): string | undefined {
  if (!usesXds(variables)) return undefined;
  const target = variables.text('CONFIG_GRPC_XDS_SERVER_URL') ?? 'localhost:18000';
  const address = target.replace(/^(dns|passthrough):(\/\/[^/]*\/|\/+|(?!\d+$))/, '');
  return /^unix:|:\d+$/.test(address) ? address : `${address}:443`;
}

/** envoyproxy/ratelimit shares a port between its servers, and carries on if the debug port cannot be opened. */
function debugAddress(variables: Variables): string {
  const address = hostPort('DEBUG_HOST', 'DEBUG_PORT', 6070)(variables);
  const port = address.slice(address.lastIndexOf(':') + 1);
  const others = [
    variables.decimal('PORT') ?? '8080',
    !variables.text('GRPC_UDS') && (variables.decimal('GRPC_PORT') ?? '8081'),
    variables.isOn('USE_PROMETHEUS') && (variables.text('PROMETHEUS_ADDR') ?? ':9090').replace(/.*:/, ''),
  ];
  for (const name of variables.used) if (!name.startsWith('DEBUG_')) variables.used.delete(name);
  if (port === '0' || !others.includes(port)) return address;
  variables.warn('DEBUG_PORT is ignored, because another of the ports has the same number');
  return '127.0.0.1:0';
}

/** weir's calendar weeks start on Monday and its years in January. A fixed week starts on Thursday, as the epoch did. */
function calendarUnits(variables: Variables): string | undefined {
  const starts = (name: string, byDefault: string, wanted: string): boolean => {
    const start = variables.text(name)?.toLowerCase() ?? byDefault;
    if (start !== wanted && start !== byDefault)
      variables.warn(`${name} is ignored, because weir's calendar has only ${wanted} for it`);
    return start === wanted;
  };
  const units = [
    starts('WEEK_RATE_LIMIT_RESET_DAY', 'thursday', 'monday') && 'week',
    variables.isOn('USE_CALENDAR_MONTH_RATE_LIMIT') && 'month',
    variables.isOn('USE_CALENDAR_YEAR_RATE_LIMIT') && 'year',
  ];
  if (units.includes('year')) starts('YEAR_RATE_LIMIT_START_MONTH', 'january', 'january');
  return units.filter(Boolean).join() || undefined;
}

export const TABLE: Rows = {
  dialect: () => 'ratelimit',
  tlsSystemCas: () => true,

  httpAddr: hostPort('HOST', 'PORT', 8080),
  grpcAddr: (variables) =>
    variables.text('GRPC_UDS')
      ? `unix:${variables.text('GRPC_UDS')}`
      : hostPort('GRPC_HOST', 'GRPC_PORT', 8081)(variables),
  debugAddr: lenient('debugAddr', debugAddress, '127.0.0.1:0'),
  // To gRPC, an age or a grace of 0 is endless.
  maxConnectionAge: (variables) => variables.duration('GRPC_MAX_CONNECTION_AGE', 1, LONGEST_AGE_MS, '0'),
  maxConnectionAgeGrace: (variables) =>
    variables.duration('GRPC_MAX_CONNECTION_AGE_GRACE', 1, LONGEST_AGE_MS, `${LONGEST_AGE_MS}ms`),

  grpcTlsCert: overGrpcTls(needed('GRPC_SERVER_TLS_CERT')),
  grpcTlsKey: overGrpcTls(needed('GRPC_SERVER_TLS_KEY')),
  grpcTlsClientCa: overGrpcTls('GRPC_CLIENT_TLS_CACERT'),
  grpcTlsClientSan: overGrpcTls(
    (variables) => variables.text('GRPC_CLIENT_TLS_CACERT') && variables.text('GRPC_CLIENT_TLS_SAN'),
  ),

  rulesFile: (variables) =>
    usesXds(variables)
      ? undefined
      : join(
          variables.text('RUNTIME_ROOT') ?? DEFAULT_RUNTIME_ROOT,
          variables.text('RUNTIME_SUBDIRECTORY') ?? '',
          variables.text('RUNTIME_APPDIRECTORY') ?? 'config',
        ),
  xdsAddress,
  xdsNodeId: (variables) => variables.text('CONFIG_GRPC_XDS_NODE_ID') ?? 'default',
  // envoyproxy/ratelimit skips an item with no "=", which weir's own flag would reject.
  xdsNodeMetadata: lenient('xdsNodeMetadata', (variables) => {
    const items = variables.text('CONFIG_GRPC_XDS_NODE_METADATA')?.split(',');
    return items?.filter((item) => item.indexOf('=') > 0).join() || undefined;
  }),
  xdsHeaders: lenient('xdsHeaders', (variables) => {
    const headers = variables.pairs('CONFIG_GRPC_XDS_CLIENT_ADDITIONAL_HEADERS');
    return headers.map((pair) => pair.join(':')).join() || undefined;
  }),
  xdsTls: overXdsTls(() => true),
  xdsTlsCa: overXdsTls('CONFIG_GRPC_XDS_SERVER_TLS_CACERT'),
  xdsTlsCert: overXdsTls(paired('CONFIG_GRPC_XDS_CLIENT_TLS_CERT', 'CONFIG_GRPC_XDS_CLIENT_TLS_KEY')),
  xdsTlsKey: overXdsTls(paired('CONFIG_GRPC_XDS_CLIENT_TLS_KEY', 'CONFIG_GRPC_XDS_CLIENT_TLS_CERT')),
  xdsTlsServerName: overXdsTls('CONFIG_GRPC_XDS_SERVER_TLS_SAN'),
  startWithoutRules: on('FORCE_START_WITHOUT_INITIAL_CONFIG'),
  readyNeedsRules: on('HEALTHY_WITH_AT_LEAST_ONE_CONFIG_LOADED'),

  shadowMode: on('SHADOW_MODE'),
  quotaMode: on('QUOTA_MODE'),
  defaultCharge: when('STOP_CACHE_KEY_INCREMENT_WHEN_OVERLIMIT', () => 'overflow'),
  calendarUnits,
  echoMetadata: on('RESPONSE_DYNAMIC_METADATA'),
  responseHeaders: on('LIMIT_RESPONSE_HEADERS_ENABLED'),
  limitHeader: lenient('limitHeader', 'LIMIT_LIMIT_HEADER'),
  remainingHeader: lenient('remainingHeader', 'LIMIT_REMAINING_HEADER'),
  resetHeader: lenient('resetHeader', 'LIMIT_RESET_HEADER'),
  perUnitHeaders: on('LIMIT_PER_UNIT_HEADERS_ENABLED'),
  requestHeaders: on('LIMIT_REQUEST_HEADERS_ENABLED'),
  requestLimitHeader: lenient('requestLimitHeader', 'LIMIT_REQUEST_LIMIT_HEADER'),
  requestRemainingHeader: lenient('requestRemainingHeader', 'LIMIT_REQUEST_REMAINING_HEADER'),
  requestResetHeader: lenient('requestResetHeader', 'LIMIT_REQUEST_RESET_HEADER'),

  ...REDIS_ROWS,
  ...TELEMETRY_ROWS,
};
