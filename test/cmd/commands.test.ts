import net from 'node:net';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { startRedis } from '../support/redis.js';
import { perHour, request } from '../support/rules.js';
import { folderWith, freePort, listening, run, start } from '../support/scope.js';
import { ON_LOOPBACK, rulesFile, runWeir, serving, startWeir, WEIR } from '../support/weir.js';

const RULES = [{ name: 'per user', labels: { user: '' }, limit: perHour(3) }];

test.each([[[]], [['check']], [['explain']], [['call']], [['top']], [['read']], [['reset']], [['schema']]])(
  'weir %s --help has an example',
  async (command) => {
    const { code, stdout } = await runWeir([...command, '--help']);
    expect([code, stdout]).toEqual([0, expect.stringMatching(`Examples?:\n  weir ${command}`)]);
  },
);

test.each([
  [['--rules-fil', 'x'], "unknown option '--rules-fil' (Did you mean --rules-file?)"],
  [['--redis-pasword=hunter2'], "unknown option '--redis-pasword'"],
  [['chek'], 'unknown command "chek"; did you mean "check"?'],
  [['--grpc-addr', 'nowhere'], '--grpc-addr "nowhere" must be host:port or :port'],
  [['--redis-timeout', '100'], '--redis-timeout "100" must be a duration with a unit'],
  [['--redis-address', 'redis://:hunter2@host:port'], '--redis-address must be host:port'],
  ...[
    [['127.0.0.1:1,127.0.0.1:2'], 'several Redis addresses need --redis-mode cluster or sentinel'],
    [['127.0.0.1:1', '--redis-mode', 'sentinel'], '--redis-mode sentinel and --redis-sentinel-master go together'],
    [['redis://127.0.0.1:1/1', '--redis-mode', 'cluster'], 'a Redis cluster has only database 0'],
    [['127.0.0.1:1', '--redis-tls-cert', 'LICENSE'], '--redis-tls-cert and --redis-tls-key go together'],
    [
      ['127.0.0.1:1', '--redis-tls-ca', 'LICENSE'],
      'a password or TLS file for Redis cannot be used: LICENSE holds no PEM',
    ],
    [['127.0.0.1:1', '--redis-password-file', 'none'], 'a password or TLS file for Redis cannot be used: ENOENT'],
  ].map(([args, message]) => [['--rules-file', 'rules', '--redis-address', ...args], message]),
  [['--log-level', 'inf'], '--log-level "inf" is not known; did you mean "info"?'],
  [['call', '--domain', 'd', 'user'], '"user" is not an entry'],
  [['call', 'user=a'], "required option '--domain <name>' not specified"],
])('weir %j gets one plain line', async (args, message) => {
  const { code, stdout, stderr } = await runWeir(args);
  expect({ code, stdout, lines: stderr.trimEnd().split('\n') }).toEqual({
    code: 2,
    stdout: '',
    lines: [expect.stringContaining(`weir: ${message}`)],
  });
  expect(stderr).not.toContain('hunter2');
});

describe('weir', () => {
  test.each(['grpc', 'http', 'debug'])('says in one line that the %s port is in use', async (name) => {
    const taken = `127.0.0.1:${await listening(net.createServer())}`;
    expect(await runWeir(['--rules-file', 'rules', ...ON_LOOPBACK, `--${name}-addr`, taken])).toEqual({
      code: 2,
      stdout: '',
      stderr: `weir: cannot listen on ${taken} (--${name}-addr): the port is already in use\n`,
    });
  });

  test('exits on bad rules with every mistake, and no stack trace', async () => {
    const { code, stderr } = await runWeir([
      '--rules-file',
      'test/fixtures/mistakes/missing-keys.yaml',
      ...ON_LOOPBACK,
    ]);
    expect(code).toBe(1);
    expect(stderr).toMatch(/^(test\/fixtures\/mistakes\/missing-keys\.yaml:\d+:\d+: .*\n){4}$/);
  });

  test("takes Go's spellings, and a flag over WEIR_ over R8_", async () => {
    const env = {
      ...process.env,
      R8_RULES_FILE: rulesFile(RULES),
      R8_HTTP_ADDR: 'not read',
      WEIR_HTTP_ADDR: '127.0.0.1:0',
      WEIR_GRPC_ADDR: 'not read',
      WEIR_REDIS_ADDRESS: '',
    };
    const args = ['-grpc-addr', '127.0.0.1:0', '-debug-addr=127.0.0.1:0', '-shutdown-grace-period', '1m30s'];
    const weir = await serving(start(process.execPath, [WEIR, ...args, '-response-headers=true'], { env }));
    const response = await fetch(`http://${weir.http}/json`, {
      method: 'POST',
      body: JSON.stringify(request({ user: 'a' })),
    });
    expect(response.headers.get('ratelimit-remaining')).toBe('2');
    expect(weir.logs().filter(({ msg }) => msg.includes('no Redis is configured'))).toHaveLength(1);
  });

  test('reaches Redis by URL or socket, with a password, a database and a prefix, and logs no secret', async () => {
    const socket = join(folderWith(), 'redis.sock');
    const redis = await startRedis({ password: '-p@ss', args: ['--unixsocket', socket] });
    const ways = [
      [`redis://:-p%40ss@${redis.address}/2`, []],
      [socket, ['-redis-password', '-p@ss', '--redis-database', '2']],
    ];
    for (const [index, [address, args]] of ways.entries()) {
      const weir = await startWeir(RULES, { redis: { address }, args: [...args, '--redis-key-prefix', 'team:'] });
      expect((await weir.call(request({ user: 'a' }))).statuses[0].limitRemaining).toBe(2 - index);
      expect(weir.output()).not.toMatch(/p(@|%40)ss/);
    }
    await redis.client.select(2);
    expect(await redis.keys()).toEqual([expect.stringMatching(/^team:1:\{/)]);
  });

  test.each([
    [['--redis-password', 'hunter2'], 'WRONGPASS'],
    [['--redis-password', 'right', '--redis-database', '99'], 'DB index is out of range'],
  ])('with %j, serves without Redis and says why', async (args, cause) => {
    const redis = await startRedis({ password: 'right' });
    const weir = await startWeir(RULES, { redis, args });
    expect(await weir.passes(5, request({ user: 'a' }))).toBe(3);
    expect(weir.logs()[0]).toMatchObject({ level: 'warn', cause: expect.stringContaining(cause) });
    expect([(await weir.get('/readyz')).status, await redis.keys()]).toEqual([200, []]);
    expect(weir.output()).not.toContain('hunter2');
  });
});

describe('weir check', () => {
  test('prints the rules as understood', async () => {
    const file = rulesFile([
      ...RULES,
      { labels: [{ key: 'ip', cidr: '10.0.0.0/8', shared: true }], limit: 'unlimited' },
    ]);
    expect(await runWeir(['check', file])).toEqual({
      code: 0,
      stderr: '',
      stdout: `domain d
  per user: user -> 3 per hour (sliding); strict, onStoreFailure local
  ip=cidr(10.0.0.0/8) (shared) -> unlimited
OK: 2 rules in 1 domain, from 1 file
`,
    });
  });

  test('exits 1 on a mistake', async () => {
    expect(await runWeir(['check', 'rules', 'test/fixtures/mistakes/tab.yaml'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('tab.yaml:2:1: '),
    });
  });
});

describe('weir explain', () => {
  const explain = async (...args) => (await runWeir(['explain', '--rules-file', 'rules', '--domain', ...args])).stdout;

  test.each([
    [['accounts', 'authenticated=true', 'user_id=1'], /matches signed-in users.*\n.*not any user.*\n.*has more labels/],
    [['accounts', 'authenticated=True', 'user_id=1'], /matches any user.*\n.*not signed-in.*\n.*letter case counts/],
    [['demo', 'usr=1'], /no rule matches.*\n.*not per user.*demo\.yaml:\d+:\d+.*\n.*key "user" \(there is "usr"\)\n$/],
    [['dmo', 'user=1'], /the domain "dmo" has no rules.*did you mean "demo"/],
  ])('%j says which rule matches, and why the near ones do not', async (args, wanted) => {
    expect(await explain(...args)).toMatch(wanted);
  });
});

describe('weir call', () => {
  let weir;
  beforeAll(async () => void (weir = await startWeir(RULES)));
  const target = (protocol) => ['call', `--${protocol}-addr`, weir[protocol], '--domain', 'd'];

  test.each(['grpc', 'http'])('prints each answer over %s', async (protocol) => {
    const { code, stdout } = await runWeir([
      ...target(protocol),
      '--count=2',
      '--hits=2',
      `user=${protocol}`,
      '+',
      'a=b=c',
    ]);
    expect(code).toBe(0);
    expect(stdout.split('\n')).toEqual([
      `OK          user=${protocol}: 1 left of "per user" (3 per hour)`,
      '            a="b=c": no limit applied',
      expect.stringMatching(
        `^OVER_LIMIT  user=${protocol}: refused by "per user" \\(3 per hour\\); retry in 3\\d{3}s$`,
      ),
      '            a="b=c": no limit applied',
      '',
    ]);
  });

  test.each(['grpc', 'http'])('at a rate over %s, ends with passed, refused and latency', async (protocol) => {
    const result = await runWeir([
      ...target(protocol),
      '--rate',
      '200',
      '--duration',
      '250ms',
      `user=rate ${protocol}`,
    ]);
    expect(result).toEqual({
      code: 0,
      stderr: '',
      stdout: expect.stringMatching(/^50 calls in .*: 3 passed, 47 refused, 0 failed\nlatency: p50 [\d.]+ ms.*\n$/),
    });
  });

  test('on a terminal, shows progress', async () => {
    const onTerminal = 'import pty, sys; pty.spawn(sys.argv[1:])';
    const args = [...target('grpc'), '--rate', '100', '--duration', '500ms', 'user=terminal'];
    const { stdout } = await run('python3', ['-c', onTerminal, process.execPath, WEIR, ...args]);
    expect(stdout).toMatch(/\[[#.]{20}\] \d+\/50 {2}\d+ passed.*50 calls in/s);
  });

  test.each(['grpc', 'http'])('says in one line that nothing listens for %s', async (protocol) => {
    const address = `127.0.0.1:${await freePort()}`;
    const { code, stderr } = await runWeir([
      'call',
      `--${protocol}-addr`,
      address,
      '--domain',
      'd',
      '--rate',
      '5',
      'a=b',
    ]);
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(`^weir: the call to ${address} failed: .*ECONNREFUSED.*\n$`),
    ]);
  });
});

test.each([
  [60, 'from here on, the file has a syntax error'],
  [250, 'invalid YAML: Missing closing "quote'],
])('a syntax error in a large file is located, with a heap of %i MiB', async (heapMiB, message) => {
  const rules = Array.from({ length: 10_000 }, (_, i) => {
    const limit = `limit: {requests: ${i === 8997 ? '"' : ''}5, unit: minute}`;
    return `    - {${limit}, labels: [{key: route, value: r${i}}, {key: user}], syncRate: -1}\n`;
  });
  const file = join(
    folderWith({ 'large.yaml': `domains:\n  - domain: d\n    rules:\n${rules.join('')}` }),
    'large.yaml',
  );
  const { code, stderr } = await run(process.execPath, [`--max-old-space-size=${heapMiB}`, WEIR, 'check', file]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/large\.yaml:900[12]:/)]);
  expect(stderr).toContain(message);
});

test('weir serve serves, and weir alone says what to type', async () => {
  const weir = await serving(start(process.execPath, [WEIR, 'serve', '--examples', ...ON_LOOPBACK]));
  expect(await weir.passes(6, { ...request({ user: 'a' }), domain: 'demo' })).toBe(5);
  expect(await runWeir([])).toMatchObject({ code: 2, stderr: expect.stringMatching(/--examples.*--help/) });
});
