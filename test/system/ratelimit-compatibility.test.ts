// Tests weir as a drop-in replacement for envoyproxy/ratelimit, configured by that service's environment variables.
import dgram from 'node:dgram';
import { once } from 'node:events';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { credentials, loadPackageDefinition } from '@grpc/grpc-js';
import { describe, expect, test } from 'vitest';
import { loadProtos } from '../../src/grpc/protos.js';
import { ignoredVariables, ratelimitLayer } from '../../src/settings/ratelimit/layer.js';
import { readSettings, valuesLayer } from '../../src/settings/settings.js';
import { startRedis } from '../support/redis.js';
import { request } from '../support/rules.js';
import { atEnd, folderWith, listening, start, until } from '../support/scope.js';
import { runWeir, serving, WEIR } from '../support/weir.js';

const RULES = `domain: d
descriptors:
  - key: user
    rate_limit: { unit: year, requests_per_unit: 5 }
    metadata: { plan: free, limits: { seats: 1, trial: no } }
  - key: path
    value: /a*
    descriptors:
      - key: ip
        detailed_metric: true
        shadow_mode: true
        rate_limit: { unit: year, requests_per_unit: 1 }
  - key: burst
    rate_limit: { unit: second, requests_per_unit: 1000 }
    metadata: { plan: other, limits: { list: [1.5, '2', null] } }
`;
const LOOPBACK = {
  HOST: '127.0.0.1',
  GRPC_HOST: '127.0.0.1',
  DEBUG_HOST: '127.0.0.1',
  PORT: '0',
  GRPC_PORT: '0',
  DEBUG_PORT: '0',
};
const alice = request({ user: 'alice' });

function launch(variables, files = { 'ratelimit/config/rules.conf': RULES }, args = []) {
  const root = folderWith(files);
  const env = {
    ...LOOPBACK,
    RUNTIME_ROOT: root,
    RUNTIME_SUBDIRECTORY: 'ratelimit',
    WEIR_REDIS_TIMEOUT: '10s',
    ...variables,
  };
  return Object.assign(start(process.execPath, [WEIR, ...args], { env }), { root });
}

const startAsRatelimit = (variables, files) => serving(launch(variables, files));
const post = (weir, body) => fetch(`http://${weir.http}/json`, { method: 'POST', body: JSON.stringify(body) });

describe('its variables', () => {
  const settingsOf = (env, flags = {}) => readSettings([valuesLayer(flags, String), ratelimitLayer(env)]);

  test.each([
    [
      {},
      {
        httpAddr: { port: 8080 },
        grpcAddr: { port: 8081 },
        debugAddr: { port: 6070 },
        rulesFile: ['/srv/runtime_data/current/config'],
      },
    ],
    [{}, { redisAddress: undefined, statsdAddr: undefined, prometheusAddr: undefined, redisKeyPrefix: 'weir:' }],
    [
      { HOST: '::', GRPC_HOST: '::1', DEBUG_HOST: '0.0.0.0' },
      { httpAddr: { host: undefined }, grpcAddr: { host: '::1' }, debugAddr: { host: undefined } },
    ],
    [{ RUNTIME_ROOT: '/data', RUNTIME_SUBDIRECTORY: 'a', RUNTIME_APPDIRECTORY: 'b' }, { rulesFile: ['/data/a/b'] }],
    [
      { REDIS_SOCKET_TYPE: 'unix', REDIS_URL: 'r.sock', REDIS_AUTH: 'p' },
      { redisAddress: [{ socket: { path: './r.sock' } }], redisUsername: undefined, redisPassword: 'p' },
    ],
    [
      { REDIS_TYPE: 'CLUSTER', REDIS_URL: 'a:1,b:2', REDIS_AUTH: 'u:p:q' },
      { redisMode: 'cluster', redisAddress: [{}, {}], redisUsername: 'u', redisPassword: 'p:q' },
    ],
    [
      { REDIS_TYPE: 'Sentinel', REDIS_URL: 'main,a:1,b:2', REDIS_SENTINEL_AUTH: 's' },
      { redisSentinelMaster: 'main', redisAddress: [{ socket: { host: 'a' } }, {}], redisSentinelPassword: 's' },
    ],
    [
      { REDIS_URL: 'a', REDIS_TLS_CACERT: 'ca' },
      { redisTls: false, redisTlsCa: undefined },
    ],
    [
      {
        REDIS_URL: 'a',
        REDIS_TLS: '1',
        REDIS_TLS_CACERT: 'ca',
        REDIS_TLS_CLIENT_CERT: 'c',
        REDIS_TLS_CLIENT_KEY: 'k',
        REDIS_TLS_SKIP_HOSTNAME_VERIFICATION: 'T',
      },
      { redisTls: true, redisTlsCa: 'ca', redisTlsCert: 'c', redisTlsKey: 'k', redisTlsSkipHostCheck: true },
    ],
    [{ REDIS_PERSECOND_URL: 'a:1' }, { redisPerSecondAddress: undefined }],
    [
      { USE_PROMETHEUS: 'true', USE_STATSD: 'true' },
      { prometheusAddr: { port: 9090 }, statsdAddr: { host: 'localhost', port: 8125 } },
    ],
    [
      {
        SHADOW_MODE: 'true',
        QUOTA_MODE: 'true',
        STOP_CACHE_KEY_INCREMENT_WHEN_OVERLIMIT: 'true',
        NEAR_LIMIT_RATIO: '0.5',
        LOG_LEVEL: 'WARN',
      },
      { shadowMode: true, quotaMode: true, defaultCharge: 'overflow', nearLimitRatio: 0.5, logLevel: 'warn' },
    ],
  ])('%j give %j', (env, wanted) => {
    expect(settingsOf(env)).toMatchObject(wanted);
  });

  test.each([
    [{ LOG_FORMAT: 'plain' }, { logFormat: 'text' }],
    [{ GRPC_MAX_CONNECTION_AGE: '720h' }, { maxConnectionAge: 480 * 3_600_000 }],
    [{ NEAR_LIMIT_RATIO: '1.5' }, { nearLimitRatio: 1 }],
    [{ NEAR_LIMIT_RATIO: 'NaN' }, { nearLimitRatio: 0.8 }],
    [{ STATS_FLUSH_INTERVAL: '1ms' }, { statsdInterval: 10 }],
    [{ CACHE_KEY_PREFIX: '{rl}' }, { redisKeyPrefix: '(rl)weir:' }],
    [{ DEBUG_PORT: '-1' }, { debugAddr: { host: '127.0.0.1', port: 0 } }],
    [{ DEBUG_PORT: '8080' }, { debugAddr: { host: '127.0.0.1', port: 0 } }],
    [{ LIMIT_LIMIT_HEADER: 'a b' }, { limitHeader: 'RateLimit-Limit' }],
    [{ STATSD_HOST: 'collector' }, { statsdAddr: undefined }],
    [{ REDIS_TLS_CLIENT_CERT: 'c', REDIS_TLS: 'true' }, { redisTlsCert: undefined }],
    [{ WEEK_RATE_LIMIT_RESET_DAY: 'Sunday' }, { calendarUnits: undefined }],
  ])('%j, which it takes, give %j with a warning', (env, wanted) => {
    const warnings = [];
    expect(readSettings([ratelimitLayer(env, (warning) => warnings.push(warning))])).toMatchObject(wanted);
    expect(warnings).toEqual([expect.stringContaining(Object.keys(env)[0])]);
  });

  test.each([
    [
      { PORT: '0x1f90', GRPC_PORT: '+9_000', DEBUG_PORT: '010' },
      { httpAddr: { port: 8080 }, grpcAddr: { port: 9000 }, debugAddr: { port: 8 } },
    ],
    [
      { GRPC_MAX_CONNECTION_AGE: '-1s', GRPC_MAX_CONNECTION_AGE_GRACE: '0s' },
      { maxConnectionAge: 0, maxConnectionAgeGrace: 480 * 3_600_000 },
    ],
    [{ NEAR_LIMIT_RATIO: '0x1p-1' }, { nearLimitRatio: 0.5 }],
    [{ NEAR_LIMIT_RATIO: '0X.Cp0' }, { nearLimitRatio: 0.75 }],
    [
      { USE_DOG_STATSD: 'true', EXTRA_TAGS: 'ver:1.2.3', DD_VERSION: '1.2' },
      { statsdTags: { ver: '1_2_3', version: '1.2' } },
    ],
    [{ EXTRA_TAGS: 'z:1,team:a|b' }, { statsdTags: { team: 'a_b', z: '1' } }],
    [{ REDIS_URL: 'redis://a:1?db=2&password=p%40' }, { redisAddress: [{ database: 2, password: 'p@' }] }],
    [
      { CONFIG_TYPE: 'GRPC_XDS_SOTW', CONFIG_GRPC_XDS_SERVER_URL: 'passthrough:///xds' },
      { xdsAddress: { host: 'xds', port: 443 } },
    ],
    [
      { USE_CALENDAR_MONTH_RATE_LIMIT: 'true', WEEK_RATE_LIMIT_RESET_DAY: 'Monday' },
      { calendarUnits: ['week', 'month'] },
    ],
    [
      { LIMIT_REQUEST_HEADERS_ENABLED: '1', LIMIT_PER_UNIT_HEADERS_ENABLED: '1' },
      { requestHeaders: true, perUnitHeaders: true },
    ],
  ])('%j give %j with no warning', (env, wanted) => {
    expect(readSettings([ratelimitLayer(env, expect.unreachable)])).toMatchObject(wanted);
  });

  test.each([
    [{ EXTRA_TAGS: 'a|b:1,z:1' }, { statsdTags: { z: '1' } }, /^the tag "a\|b" is left out .* has "\|" in it$/],
    [{ PROMETHEUS_PATH: '/a:b/*' }, { prometheusPath: '/metrics' }, /^PROMETHEUS_PATH .* must have only letters/],
    [
      {
        USE_DOG_STATSD: 'true',
        USE_DOG_STATSD_MOGRIFIERS: 'a',
        PATTERN: 'x',
        DOG_STATSD_MOGRIFIER_A_NAME: 'y',
        NAME: 'z',
      },
      { statsdMappings: [{ name: 'y' }] },
      /^DOG_STATSD_MOGRIFIER_A_PATTERN is not set, so PATTERN is read/,
    ],
  ])('%j give a warning that names the cause', (env, wanted, cause) => {
    const warnings = [];
    expect(readSettings([ratelimitLayer(env, (warning) => warnings.push(warning))])).toMatchObject(wanted);
    expect(warnings).toEqual([expect.stringMatching(cause)]);
  });

  test('that have no effect are named at any log level', async () => {
    const gostats = { GOSTATS_FLUSH_INTERVAL_SECONDS: '3', GOSTATS_LOGGING_SINK_DISABLED: 'true' };
    const weir = launch({ LOG_LEVEL: 'panic', NEAR_LIMIT_RATIO: '2', ...gostats });
    await until(() => /NEAR_LIMIT_RATIO is out of the range/.test(weir.stdout), weir.output);
    expect(weir.stdout).toContain(JSON.stringify(Object.keys(gostats)));
  });

  test("may name a debug port that is taken, which weir's own setting may not", async () => {
    const port = await listening(net.createServer());
    const weir = await startAsRatelimit({ DEBUG_PORT: `${port}` });
    expect([await weir.passes(7, alice), (await weir.get('/readyz')).status]).toEqual([5, 200]);
    expect(weir.stdout).toMatch(/the port is already in use, so the debug port is 127.0.0.1:\d+ instead/);
    expect(await launch({ WEIR_DEBUG_ADDR: `127.0.0.1:${port}` }).exited).toBe(2);
  });

  test('lose to a flag, even when they are wrong', () => {
    expect(settingsOf({ PORT: 'x', SHADOW_MODE: 'x' }, { httpAddr: ':1', shadowMode: true }).httpAddr.port).toBe(1);
  });

  test('are each in the guide', () => {
    const guide = readFileSync('docs/compatibility.md', 'utf8');
    const sources = ['table', 'redis-rows', 'telemetry-rows'].map((name) =>
      readFileSync(`src/settings/ratelimit/${name}.ts`, 'utf8'),
    );
    const names = sources.join().match(/(?<=')(?!FILE'|REDIS'|DEBUG_')[A-Z][A-Z_]{3,}(?=')/g);
    expect(names.filter((name) => !guide.includes(`\`${name}\``))).toEqual([]);
    expect(names.length).toBeGreaterThan(40);
    expect(ignoredVariables(Object.fromEntries(names.map((name) => [name, '1'])))).toEqual([]);
  });

  test.each([
    [{ BACKEND_TYPE: 'memcache' }, 'BACKEND_TYPE "memcache" is not supported'],
    [
      { GRPC_PORT: 'tcp://10.0.0.1:8081' },
      'GRPC_HOST with GRPC_PORT "127.0.0.1:tcp://10.0.0.1:8081" must be host:port',
    ],
    [{ SHADOW_MODE: 'maybe' }, 'SHADOW_MODE "maybe" must be true or false'],
  ])('%j stop the start with one line', async (env, message) => {
    const weir = launch(env);
    expect([await weir.exited, weir.stderr]).toEqual([2, expect.stringMatching(`^weir: ${message}.*\n$`)]);
  });
});

test('it limits through Redis, reloads, and names the variables that it ignores', async () => {
  const redis = await startRedis({ password: 'secret' });
  const variables = {
    REDIS_SOCKET_TYPE: 'tcp',
    REDIS_URL: redis.address,
    REDIS_AUTH: 'default:secret',
    CACHE_KEY_PREFIX: 'team_',
  };
  const weir = await startAsRatelimit({
    ...variables,
    REDIS_POOL_SIZE: '4',
    REDIS_OF_THE_FUTURE: '1',
    REDIS_PORT: 'tcp://10.0.0.1:6379',
    UNRELATED: '1',
  });
  expect([await weir.passes(7, alice), await redis.keys()]).toEqual([5, [expect.stringMatching(/^team_weir:1:/)]]);
  expect(weir.logs().flatMap(({ variables }) => variables ?? [])).toEqual(['REDIS_OF_THE_FUTURE', 'REDIS_POOL_SIZE']);
  expect(await (await fetch(`http://${weir.http}/healthcheck`)).text()).toBe('OK');

  writeFileSync(join(weir.root, 'ratelimit/config/rules.conf'), RULES.replace(': 5 }', ': 9 }'));
  const line = 'd.user: unit=YEAR requests_per_unit=9, shadow_mode: false, quota_mode: false\n';
  await expect.poll(async () => (await weir.get('/rlconfig/')).text()).toContain(line);
  expect(await weir.passes(7, alice)).toBe(2);
});

test.each([
  ['under that name', (link) => [link]],
  ['with that as its command', () => [WEIR, '/bin/ratelimit']],
])('run %s, it reads them with no RUNTIME_ROOT', async (_, argsOf) => {
  const folder = folderWith({ 'rules.yaml': RULES });
  symlinkSync(WEIR, join(folder, 'ratelimit'));
  const env = {
    ...LOOPBACK,
    WEIR_RULES_FILE: join(folder, 'rules.yaml'),
    GRPC_UDS: join(folder, 'grpc.sock'),
    LOG_FORMAT: 'text',
  };
  const weir = start(process.execPath, argsOf(join(folder, 'ratelimit')), { env });
  await until(() => /^time=\S+ level=info msg=serving grpc=unix:/m.test(weir.stdout), weir.output);
  const { stdout } = await runWeir(['call', '--grpc-addr', `unix:${env.GRPC_UDS}`, '--domain', 'd', 'user=a']);
  expect(stdout).toMatch(/^OK/);
});

test('it ignores unknown arguments with a warning that shows no value, which weir by itself refuses', async () => {
  const args = ['-config', '/etc/s3cret.yaml', '--token=s3cret', '--shadow-mode'];
  const weir = await serving(launch({}, undefined, args));
  expect([await weir.passes(7, alice), weir.logs()[0].msg]).toEqual([
    7,
    expect.stringMatching(/ignores them: -config … -token$/),
  ]);
  expect(await runWeir(['--rules-file', 'rules', ...args])).toMatchObject({ code: 2 });
});

test('with no command and no RUNTIME_ROOT, it stands in under the default root', async () => {
  const weir = await serving(start(process.execPath, [WEIR], { env: { ...LOOPBACK, RUNTIME_SUBDIRECTORY: 'none' } }));
  expect(weir.stdout).toContain('/srv/runtime_data/current/none/config: there are no rule files here');
});

describe('its rule files', () => {
  const other = (domain) => RULES.replace('domain: d', `domain: ${domain}`);
  const FILES = {
    ...{
      'ratelimit/config.yaml': other('beside'),
      'ratelimit/config.d/a': other('folder'),
      'ratelimit/configs': 'no rules',
    },
    ...{
      'ratelimit/config/a': other('inside'),
      'ratelimit/config/.b.yaml': other('hidden'),
      'ratelimit/config/.a.swp': '\0',
    },
  };
  test.each([
    [{}, ['beside', 'folder', 'hidden', 'inside']],
    [{ RUNTIME_WATCH_ROOT: 'false', RUNTIME_IGNOREDOTFILES: 'true' }, ['inside']],
  ])('with %j are those of %j', async (env, domains) => {
    const { rules } = await (await (await startAsRatelimit(env, FILES)).get('/debug/rules')).json();
    expect([...new Set(rules.map(({ domain }) => domain))].sort()).toEqual(domains);
  });

  test('are reloaded although a dangling link has come among them', async () => {
    const weir = await startAsRatelimit();
    symlinkSync('gone', join(weir.root, 'ratelimit/config/b.yaml'));
    writeFileSync(join(weir.root, 'ratelimit/config/rules.conf'), RULES.replace(': 5 }', ': 6 }'));
    await expect.poll(async () => (await weir.get('/rlconfig')).text()).toContain('requests_per_unit=6');
    await until(() => weir.stdout.includes('b.yaml: passed over'), weir.output);
  });

  test('may come after the start, in a folder that did not exist', async () => {
    const weir = await startAsRatelimit({}, {});
    expect([await weir.passes(7, alice), weir.stdout]).toEqual([
      7,
      expect.stringContaining('nothing is limited until some come'),
    ]);
    mkdirSync(join(weir.root, 'ratelimit'));
    writeFileSync(join(weir.root, 'ratelimit/config.yaml'), RULES);
    await until(() => weir.stdout.includes('rules reloaded'));
    expect(await weir.passes(7, alice)).toBe(5);
  });
});

test('REDIS_AUTH_FILE may come after the start', async () => {
  const [redis, file] = [await startRedis({ password: 'admin' }), join(folderWith(), 'auth')];
  await redis.client.acl('SETUSER', 'weir', 'on', '>p:q', '~*', '+@all');
  const weir = await startAsRatelimit({ REDIS_URL: redis.address, REDIS_AUTH_FILE: file });
  expect([await weir.passes(2, alice), await weir.metric('weir_redis_up')]).toEqual([2, 0]);
  writeFileSync(file, 'weir:p:q\n');
  await expect.poll(redis.storedHits).toBe(2);
});

test('per-second limits go to the second Redis, and a refusal by the first leaves no charge there', async () => {
  const [main, perSecond] = await Promise.all([startRedis(), startRedis({ password: 'fast' })]);
  const second = { REDIS_PERSECOND: 'true', REDIS_PERSECOND_URL: perSecond.address, REDIS_PERSECOND_AUTH: 'fast' };
  const weir = await startAsRatelimit({ REDIS_URL: main.address, ...second, WEIR_DEFAULT_WINDOW: 'sliding' });
  expect(await weir.passes(5, request({ user: 'a' }, { burst: 'a' }))).toBe(5);
  expect([await main.keys(), await main.storedHits()]).toEqual([[expect.stringMatching(/:s31536000000$/)], 5]);
  expect((await perSecond.ran('eval')) + (await perSecond.ran('evalsha'))).toBeGreaterThanOrEqual(5);
  expect((await weir.call(request({ user: 'a' }, { burst: 'b' }))).statuses[1].limitRemaining).toBe(1000);
  perSecond.signal('SIGKILL');
  await expect.poll(() => weir.metric('weir_redis_up')).toBe(0);
  expect([await weir.passes(7, alice), await main.storedHits()]).toEqual([5, 10]);
});

test('headers take its names and its choice, and metadata its shape', async () => {
  const weir = await startAsRatelimit({
    LIMIT_RESPONSE_HEADERS_ENABLED: 'true',
    LIMIT_LIMIT_HEADER: 'X-Limit',
    RESPONSE_DYNAMIC_METADATA: 'true',
  });
  const body = { ...request({ user: 'a' }, { burst: 'b' }), hitsAddend: 5 };
  expect((await (await post(weir, body)).json()).dynamicMetadata).toEqual({
    domain: 'd',
    hitsAddend: 5,
    descriptors: [{ entries: ['user=a'] }, { entries: ['burst=b'] }],
    metadata: { plan: 'free', limits: { seats: 1, trial: false, list: [1.5, '2', null] } },
  });

  const { RateLimitService } = loadPackageDefinition(loadProtos({})).envoy.service.ratelimit.v3;
  const client = new RateLimitService(weir.grpc, credentials.createInsecure());
  atEnd(() => client.close());
  const refused = await new Promise((resolve) => client.shouldRateLimit(body, (_, reply) => resolve(reply)));
  expect(refused.responseHeadersToAdd).toMatchObject([
    { key: 'X-Limit', value: '5' },
    { value: '0' },
    { key: 'RateLimit-Reset' },
  ]);
  const list = { listValue: { values: [{ numberValue: 1.5 }, { stringValue: '2' }, { nullValue: 0 }] } };
  expect(refused.dynamicMetadata.fields.metadata.structValue.fields).toEqual({
    plan: { stringValue: 'other' },
    limits: { structValue: { fields: { list } } },
  });
});

describe('its metrics', () => {
  async function makeCalls(weir) {
    await weir.passes(2, { ...alice, hitsAddend: 3 });
    await weir.passes(2, request({ path: '/a/b', ip: '10.0.0.1' }));
    await weir.passes(1, request({ path: '/a', ip: 'x:y|z\n' }));
    await post(weir, {});
  }

  test('reach DogStatsD with tags, from its variables and mogrifiers', async () => {
    let text = '';
    const udp = dgram.createSocket('udp4', (message) => (text += message)).bind(0, '127.0.0.1');
    atEnd(() => udp.close());
    await once(udp, 'listening');
    const weir = await startAsRatelimit({
      ...{ USE_DOG_STATSD: 'true', STATSD_HOST: '127.0.0.1', STATSD_PORT: `${udp.address().port}` },
      ...{
        EXTRA_TAGS: 'zone:a',
        DD_ENV: 'test',
        USE_DOG_STATSD_MOGRIFIERS: 'hits',
        SANITIZE_DESCRIPTOR_METRIC_DOTS: 'true',
      },
      DOG_STATSD_MOGRIFIER_HITS_PATTERN: '^ratelimit\\.service\\.rate_limit\\.([^.]*)\\.(.*)\\.(.*hits)$',
      DOG_STATSD_MOGRIFIER_HITS_NAME: 'rl.$3',
      DOG_STATSD_MOGRIFIER_HITS_TAGS: 'domain:$1,descriptor:$2',
    });
    await weir.call(request({ path: '/a.b', ip: 'x,evil' }));
    await weir.call({ domain: 'd', descriptors: [{ ...alice.descriptors[0], hitsAddend: 4, isNegativeHits: true }] });
    weir.signal('SIGTERM');
    await expect
      .poll(() => text.split('\n'))
      .toEqual(
        expect.arrayContaining([
          'rl.total_hits:1|c|#env:test,zone:a,domain:d,descriptor:path_/a_b.ip_x_evil',
          'rl.total_negative_hits:4|c|#env:test,zone:a,domain:d,descriptor:user',
          'ratelimit.service.config_load_success:1|c|#env:test,zone:a',
        ]),
      );
  });

  test('have its Prometheus names, counted in hits', async () => {
    const weir = await startAsRatelimit({
      USE_PROMETHEUS: 'true',
      PROMETHEUS_ADDR: '127.0.0.1:0',
      PROMETHEUS_PATH: '/stats/prom',
    });
    await makeCalls(weir);
    const { prometheus } = weir.logs().find(({ msg }) => msg === 'serving');
    const lines = (await (await fetch(`http://${prometheus}/stats/prom`)).text()).split('\n');
    expect(lines).toEqual(
      expect.arrayContaining([
        'ratelimit_service_rate_limit_total_hits{domain="d",key1="user"} 6',
        'ratelimit_service_rate_limit_within_limit{domain="d",key1="user"} 3',
        'ratelimit_service_rate_limit_near_limit{domain="d",key1="user"} 1',
        'ratelimit_service_rate_limit_over_limit{domain="d",key1="user"} 1',
        'ratelimit_service_rate_limit_shadow_mode{domain="d",key1="path_/a/b",key2="ip_10_0_0_1"} 1',
        'ratelimit_service_total_requests{grpc_method="ShouldRateLimit"} 6',
        'ratelimit_service_response_time_seconds_count{grpc_method="ShouldRateLimit"} 5',
        'ratelimit_service_should_rate_limit_error{err_type="service_error"} 1',
        'ratelimit_service_config_load_success 1',
        'ratelimit_service_config_load_error 0',
        'weir_calls_total{result="over_limit"} 1',
        expect.stringMatching(/^process_resident_memory_bytes \d{7,}$/),
      ]),
    );
  });

  test.each(['tcp', 'udp'])('reach StatsD over %s once each, the last at shutdown', async (protocol) => {
    let text = '';
    const udp = dgram.createSocket('udp4', (message) => (text += message)).bind(0, '127.0.0.1');
    atEnd(() => udp.close());
    await once(udp, 'listening');
    const tcpPort = await listening(net.createServer((socket) => socket.on('data', (chunk) => (text += chunk))));
    const target = { STATSD_HOST: '127.0.0.1', STATSD_PORT: `${protocol === 'tcp' ? tcpPort : udp.address().port}` };
    const weir = await startAsRatelimit({
      USE_STATSD: 'true',
      STATSD_PROTOCOL: protocol,
      STATS_FLUSH_INTERVAL: '50ms',
      ...target,
    });
    const total = (name) =>
      text
        .split('\n')
        .filter((line) => line.startsWith(`ratelimit.service.rate_limit.d.${name}:`))
        .reduce((sum, line) => sum + parseInt(line.split(':')[1]), 0);
    await makeCalls(weir);
    await until(() => total('path_/a.ip_x_y_z_.total_hits'));
    await weir.call(alice);
    weir.signal('SIGTERM');
    expect(await weir.exited).toBe(0);
    await expect.poll(() => [total('user.total_hits'), total('user.over_limit')]).toEqual([7, 2]);
    expect(
      text
        .trimEnd()
        .split('\n')
        .filter((line) => !/^[^:|]+:[\d.]+\|(c|ms\|@[\d.]+)$/.test(line)),
    ).toEqual([]);
  });

  test('show an empty value under detailed_metric, and not under value_to_metric', async () => {
    const node = (key, option) => `{ key: ${key}, ${option}: true, rate_limit: { unit: day, requests_per_unit: 1 } }`;
    const rules = `domain: d\ndescriptors: [${node('k', 'detailed_metric')}, ${node('v', 'value_to_metric')}]`;
    const weir = await startAsRatelimit({}, { 'ratelimit/config/a': rules });
    await weir.call(request({ k: '' }, { v: '' }));
    const names = (await (await weir.get('/stats')).text()).match(/d\.\w+\.total_hits/g);
    expect(names).toEqual(['d.k_.total_hits', 'd.v.total_hits']);
  });

  test("have a bounded number of callers' values in them", async () => {
    const weir = await startAsRatelimit();
    for (let call = 0; call < 101; call++) {
      await weir.call(request(...Array.from({ length: 100 }, (_, i) => ({ path: '/a', ip: `${call}-${i}` }))));
    }
    const lines = (await (await weir.get('/stats')).text()).match(/^.*\.total_hits: .*/gm);
    expect([lines.length, lines.at(-1)]).toEqual([
      10_001,
      'ratelimit.service.rate_limit.d.path_/a*.ip.total_hits: 100',
    ]);
  });
});

describe('its health check', () => {
  const health = async (weir) => (await fetch(`http://${weir.http}/healthcheck`)).status;

  test('follows Redis, if asked to', async () => {
    const redis = await startRedis();
    const weir = await startAsRatelimit({ REDIS_URL: redis.address, REDIS_HEALTH_CHECK_ACTIVE_CONNECTION: 'true' });
    expect(await health(weir)).toBe(200);
    redis.signal('SIGKILL');
    await expect.poll(() => health(weir)).toBe(500);
  });

  test.each([
    [{}, 200],
    [{ HEALTHY_WITH_AT_LEAST_ONE_CONFIG_LOADED: 'true' }, 500],
  ])('with %j is %d before the first good rules, while calls fail', async (env, status) => {
    const weir = await startAsRatelimit(
      { FORCE_START_WITHOUT_INITIAL_CONFIG: 'true', ...env },
      { 'ratelimit/config/a': 'domain:' },
    );
    expect([await health(weir), (await post(weir, alice)).status]).toEqual([status, 503]);
    writeFileSync(join(weir.root, 'ratelimit/config/a'), RULES);
    await expect.poll(async () => [await health(weir), (await post(weir, alice)).status]).toEqual([200, 200]);
  });
});
