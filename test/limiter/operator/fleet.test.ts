// Tests the operator's commands on a fleet of real weir processes.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startCluster } from '../../support/cluster.js';
import { startTwemproxy } from '../../support/proxies.js';
import { openQuotaStream } from '../../support/quota.js';
import { startRedis } from '../../support/redis.js';
import { perHour, request, TIERS } from '../../support/rules.js';
import { atEnd, folderWith, until } from '../../support/scope.js';
import { startSentinels } from '../../support/sentinel.js';
import { runWeir, startWeir } from '../../support/weir.js';

const RULES = [
  { name: 'plan', labels: { user: '' }, limit: perHour(10) },
  { name: 'trial', labels: { user: '' }, limit: perHour(8), shadow: 'beside' },
  { name: 'free', labels: { plan: 'free' }, limit: perHour(10) },
  ...TIERS.map(({ tier, syncRate }) => ({ name: tier, labels: { [tier]: '' }, limit: perHour(1), syncRate })),
];
const TOKEN = ['--admin-token', 's3cret'];
const command = (weir, ...words) => runWeir([...words, '--debug-addr', weir.debug, ...TOKEN]);
const linesOf = async (weir, ...words) => (await command(weir, ...words)).stdout.trim().split(/\s*\n\s*/);
const admin = async (weir, path, body, token = 's3cret') => {
  const init = {
    headers: { authorization: `Bearer ${token}` },
    ...(body && { method: 'POST', body: JSON.stringify(body) }),
  };
  const response = await fetch(`http://${weir.debug}${path}`, init);
  return { status: response.status, ...(await response.json()) };
};

async function startFleet(store, argsOfEach = [TOKEN, TOKEN, TOKEN]) {
  const { redisAddress: address, redisMode: mode = 'single', redisSentinelMaster: master } = store.settings;
  const flags = ['--redis-mode', mode, ...(master ? ['--redis-sentinel-master', master] : [])];
  const fleet = await Promise.all(
    argsOfEach.map((args) => startWeir(RULES, { redis: { address }, args: [...flags, ...args] })),
  );
  await until(
    async () => (await (await fleet[0].get('/debug/status?fleet=true')).json()).fleet.replied === fleet.length,
  );
  return fleet;
}

test.each([
  ['one server', startRedis],
  ['Sentinel', startSentinels],
  ['a cluster', startCluster],
])('on %s, any replica lists the callers of all, and an override reaches every replica and tier', async (_, start) => {
  const fleet = await startFleet(await start());
  for (const weir of fleet.slice(1)) await weir.passes(8, request({ user: 'alice' }));
  await fleet[2].passes(7, request({ user: 'bob' }));
  const top = (...words) => linesOf(fleet[0], 'top', ...words);
  await expect
    .poll(() => top('--fleet'))
    .toEqual(['6  d  user=alice  [plan]', '8  d  user=alice  [trial]  shadow', '3 of 3 replicas replied']);
  await expect
    .poll(() => top('--fleet', '--by', 'usage', '--match', 'user=bob'))
    .toEqual([
      '87%  d  user=bob  [trial]  7 of 8  shadow',
      '70%  d  user=bob  [plan]  7 of 10',
      '3 of 3 replicas replied',
    ]);
  expect(await top()).toEqual(['this replica has refused nobody in the last five minutes']);

  for (const { tier } of TIERS)
    await admin(fleet[0], '/debug/overrides', { ...request({ [tier]: 'a' }), requests: 4, for: '1h' });
  await expect.poll(() => fleet[1].metric('weir_overrides')).toBe(3);
  expect(await Promise.all(TIERS.map(({ tier }) => fleet[1].passes(9, request({ [tier]: 'a' }))))).toEqual([4, 4, 4]);
});

test("those that do not reply are named, and callers' values cannot be read in Redis", async () => {
  const redis = await startRedis();
  const fleet = await startFleet(redis, [TOKEN, TOKEN, TOKEN, TOKEN, [], ['--admin-token', 'other']]);
  const nameOf = (weir) => expect.stringMatching(new RegExp(`:${weir.debug.split(':')[1]}$`));
  await until(async () =>
    (await redis.client.get('weir:1:{replicas}:announced')).includes(fleet[2].debug.split(':')[1]),
  );
  await fleet[1].passes(12, request({ user: 'alice' }));
  const overheard = [];
  const listener = redis.client.duplicate().on('pmessage', (_pattern, _channel, message) => overheard.push(message));
  atEnd(() => listener.disconnect());
  await listener.psubscribe('*');
  fleet[2].signal('SIGSTOP');
  fleet[3].signal('SIGTERM');
  await fleet[3].exited;

  const causes = [
    [fleet[4], 'it has no admin token'],
    [fleet[5], 'it has a different admin token'],
    [fleet[2], 'it has stopped announcing itself'],
  ];
  await expect
    .poll(async () => (await admin(fleet[0], '/debug/top?fleet=true&match=alice')).fleet, { interval: 500 })
    .toEqual({
      replied: 2,
      missing: expect.arrayContaining(causes.map(([weir, cause]) => ({ name: nameOf(weir), cause }))),
    });
  expect([overheard.length > 2, /alice|YWxpY2/.test(overheard.join())]).toEqual([true, false]);
  expect((await admin(fleet[0], '/debug/top?fleet=true', undefined, 'other')).status).toBe(401);
});

test('while nobody asks, nothing is published', async () => {
  const redis = await startRedis();
  const fleet = await Promise.all([0, 1].map(() => startWeir(RULES, { redis, args: TOKEN })));
  await fleet[0].passes(12, request({ user: 'alice' }));
  await until(async () => (await fleet[0].metric('weir_redis_calls_total{script="overrides"}')) >= 3);
  expect(await redis.ran('publish')).toBe(0);
});

test('with no Redis the fleet is one replica, and overrides say that they are not kept', async () => {
  const weir = await startWeir(RULES, { args: TOKEN });
  const stream = openQuotaStream(weir);
  await stream.report({ user: 'a' });
  expect(await linesOf(weir, 'override', '--domain', 'd', 'user=a', '--block', '--for', '1d')).toEqual([
    'set: d  user=a  [plan]  blocked, for 1d more',
    expect.stringContaining('only in this process'),
  ]);
  await expect.poll(() => stream.of({ user: 'a' })).toBe('DENY_ALL');
  await weir.passes(2, request({ user: 'a' }));
  expect(await linesOf(weir, 'top', '--fleet')).toEqual(['2  d  user=a  [plan]  blocked', '1 of 1 replica replied']);
});

test('behind a proxy with no publish and subscribe, top says so, and overrides work', async () => {
  const redis = await startTwemproxy({ hashTags: false });
  const fleet = await Promise.all([0, 1].map(() => startWeir(RULES, { redis, args: TOKEN })));
  await until(() => fleet[0].stdout.includes('cannot hear'));
  const { code, stdout, stderr } = await command(fleet[0], 'top', '--fleet');
  expect([code, stdout, stderr]).toEqual([
    1,
    expect.stringContaining('1 of 2 replicas replied'),
    expect.stringContaining('does not let weir publish and subscribe'),
  ]);
  await admin(fleet[0], '/debug/overrides', { ...request({ user: 'a' }), block: true, for: '1h' });
  await expect.poll(() => fleet[1].passes(1, request({ user: 'a' }))).toBe(0);
});

test('an override shows in list, read and explain, survives a restart and an outage, and a change then fails', async () => {
  const redis = await startRedis();
  const [one, other] = await startFleet(redis, [TOKEN, TOKEN]);
  const caller = ['--domain', 'd', 'user=alice'];
  const lines = async (...words) => (await linesOf(...words)).map((line) => line.replace('1h59m', '2h'));
  expect(
    await lines(one, 'override', ...caller, '--requests', '500', '--for', '2h', '--reason', 'a\nbig \u202elaunch'),
  ).toEqual(['set: d  user=alice  [plan]  500 per hour (sliding), for 2h more; a big \\u202elaunch']);
  expect((await lines(other, 'override', '--list'))[0]).toMatch(/^d {2}user=alice {2}\[plan\] {2}500 per hour/);
  for (const [domain, count] of Object.entries({ d: 1, other: 0 })) {
    const [json] = await lines(other, 'override', '--list', '--domain', domain, '--json');
    expect(JSON.parse(json).overrides).toHaveLength(count);
  }
  expect(await lines(other, 'read', ...caller)).toEqual([
    'user=alice',
    'plan: 0 of 500 per 1h used (strict, in redis)',
    'trial: 0 of 8 per 1h used (shadow, strict, in redis)',
    expect.stringMatching(/^overridden: 500 per hour \(sliding\), for 2h more; a /),
  ]);
  expect((await lines(other, 'explain', ...caller)).slice(0, 2)).toEqual([
    'user=alice',
    'overridden: 500 per hour (sliding), for 2h more',
  ]);

  for (const weir of [one, other]) weir.signal('SIGKILL');
  const restarted = await startWeir(RULES, { redis, args: [...TOKEN, '--redis-timeout', '1s'] });
  const [{ id }] = (await admin(restarted, '/debug/overrides')).overrides;
  redis.signal('SIGSTOP');
  expect((await lines(restarted, 'read', ...caller)).at(-1)).toMatch(/^warning: Redis did not answer/);
  expect(await restarted.passes(20, request({ user: 'alice' }))).toBe(20);
  for (const words of [
    [...caller, '--block', '--for', '1h'],
    [...caller, '--remove'],
  ]) {
    expect(await command(restarted, 'override', ...words)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('could not be stored'),
    });
  }
  redis.signal('SIGCONT');
  await expect.poll(() => restarted.metric('weir_redis_up')).toBe(1);
  expect((await lines(restarted, 'override', '--remove', `--id=${id}`))[0]).toMatch(/^removed: d {2}user=alice/);
  expect(await lines(restarted, 'override', '--list')).toEqual(['there are no overrides']);
});

test('a reset names the true counter, and fails when nothing matches', async () => {
  const weir = await startWeir(RULES.slice(2), { args: TOKEN });
  await weir.passes(3, request({ plan: 'free', user: 'bob' }));
  expect(await linesOf(weir, 'reset', '--domain', 'd', 'plan=free', 'user=alice')).toEqual([
    'plan=free, whatever its user',
    'free: reset from 3 of 10 per 1h (strict, in this replica)',
  ]);
  expect(await command(weir, 'reset', '--domain', 'dd', 'plan=free')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('the domain "dd" has no rules; did you mean "d"?'),
  });
});

test('a bad override gets an error that names the cause, and needs the token', async () => {
  const file = join(folderWith(), 'token');
  writeFileSync(file, 's3cret');
  const weir = await startWeir(RULES, { args: ['--admin-token-file', file] });
  const good = { ...request({ user: 'a' }), requests: 5, for: '1h' };
  const cases = [
    [{ for: undefined }, 'for must be a duration such as 2h, since every override expires'],
    [{ for: '0s' }, 'for must be a duration'],
    [{ requests: -1 }, 'requests must be a whole number'],
    [{ block: true }, 'give either requests or block'],
    [{ request: 1 }, 'unknown field "request"; did you mean "requests"?'],
    [{ per: 'fortnight' }, 'per must be a unit'],
    [{ per: 'day' }, 'the rule has no such limit; name one with per 1h'],
    [{ reason: 'x'.repeat(201) }, 'reason is longer than the limit of 200'],
    [{ domain: '' }, 'the domain is empty'],
    [request({ user: 'a' }, { user: 'b' }), 'an override is for one descriptor'],
  ];
  for (const [change, error] of cases)
    expect(await admin(weir, '/debug/overrides', { ...good, ...change })).toEqual({
      status: 400,
      error: expect.stringContaining(error),
    });
  expect((await admin(weir, '/debug/overrides/remove', request({ user: 'a' }))).status).toBe(404);
  for (const [path, body] of [
    ['', undefined],
    ['', good],
    ['/remove', good],
  ])
    expect((await admin(weir, `/debug/overrides${path}`, body, 'wrong')).status).toBe(401);
  expect(await weir.metric('weir_overrides')).toBe(0);
});

test('top finds a caller by its tidied value or its subnet, and names the limit that the other commands need', async () => {
  const labels = [[{ key: 'ip', subnet: { v4: 24 } }], [{ key: 'email', tidy: 'lowercase' }], [{ key: 'user' }]];
  const ban = { after: 2, for: '1h' };
  const weir = await startWeir(
    labels.map((each, i) => ({ name: `${i}`, labels: each, limit: perHour(0), ...(i === 1 && { ban }) })),
    { args: TOKEN },
  );
  for (const entries of [{ ip: '10.1.2.77' }, { ip: '10.1.2.78' }, { email: 'Alice' }, { email: 'ALICE' }])
    await weir.call(request(entries));
  expect(await linesOf(weir, 'top', '--match', '10.1.2.99')).toEqual(['2  d  ip=10.1.2.0/24  [0]']);
  expect(await linesOf(weir, 'top', '--match', 'email=alicE')).toEqual(['2  d  email=alice  [1]  banned']);
  const raised = await admin(weir, '/debug/overrides', { ...request({ email: 'alice' }), requests: 9, for: '1h' });
  expect(raised.warning).toContain('the caller is still banned');

  const own = (key) => ({
    domain: 'd',
    descriptors: [{ entries: [{ key, value: 'a' }], limit: { requestsPerUnit: 1, unit: 'DAY' } }],
  });
  for (const key of ['user', 'other']) await weir.passes(3, own(key));
  expect(await linesOf(weir, 'top', '--match', 'user=a')).toEqual(['2  d  user=a  [2]  --own-limit 1/day']);
  await command(weir, 'reset', '--domain', 'd', 'user=a', '--own-limit', '1/day');
  await command(weir, 'override', '--domain', 'd', 'other=a', '--own-limit', '1/day', '--requests', '4', '--for', '1h');
  expect([await weir.passes(9, own('user')), await weir.passes(9, own('other'))]).toEqual([1, 3]);
});

test('on a cluster, the fleet answers or blames Redis whichever primary hangs', async () => {
  const cluster = await startCluster();
  const fleet = await startFleet(
    cluster,
    [0, 1].map(() => [...TOKEN, '--redis-timeout', '500ms']),
  );
  for (const shard of cluster.shards) {
    shard.signal('SIGSTOP');
    await expect.poll(async () => (await admin(fleet[0], '/debug/top?fleet=true')).fleet.replied).toBe(2);
    shard.signal('SIGCONT');
    for (const weir of fleet) await expect.poll(() => weir.metric('weir_redis_up')).toBe(1);
  }
  for (const shard of cluster.shards) shard.signal('SIGSTOP');
  expect(await command(fleet[0], 'top', '--fleet')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Redis'),
  });
});
