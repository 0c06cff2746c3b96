import { describe, expect, test } from 'vitest';
import { startRedis, startRelay } from '../support/redis.js';
import { startReplica } from '../support/replica.js';
import { perHour } from '../support/rules.js';
import { freePort, until } from '../support/scope.js';

const alice = { user: 'alice' };
const strict = (more) => ({ name: 'user', labels: { user: '' }, limit: perHour(5), ...more });
const memory = { labels: { ip: '' }, limit: perHour(5), syncRate: -1 };
const batched = { labels: { team: '' }, limit: perHour(5), syncRate: 1 };
const warnings = (weir) => weir.logs.filter(({ msg }) => msg.startsWith('Redis is unavailable'));

describe('with Redis absent', () => {
  const start = async (...rules) => startReplica(rules, { redis: { port: await freePort() } });

  test.each([
    ['local', 5],
    ['allow', 9],
    ['deny', 0],
  ])('"%s" passes %d of 9 calls, while the other tiers carry on', async (onStoreFailure, passed) => {
    const weir = await start(strict({ onStoreFailure }), memory, batched);
    expect(await weir.passes(9, alice)).toBe(passed);
    expect([await weir.passes(9, { ip: '1' }), await weir.passes(9, { team: '1' })]).toEqual([5, 5]);
    expect(weir.tiers.fallbacks[onStoreFailure]).toBe(9);
  });

  test('"error" fails the call and charges nothing, unless another rule refuses it anyway', async () => {
    const weir = await start(strict({ onStoreFailure: 'error', charge: 'always' }), memory);
    expect(await weir.call(alice, { ip: '1' })).toMatchObject({ failure: 'unavailable' });
    expect(await weir.passes(9, { ip: '1' })).toBe(5);
    expect(await weir.call(alice, { ip: '1' })).toMatchObject({ over: true });
  });

  test.each(['deny', 'error'])('a shadow rule with "%s" still refuses nothing', async (onStoreFailure) => {
    const weir = await start(strict({ onStoreFailure, shadow: true }), memory);
    expect(await weir.passes(9, alice, { ip: '1' })).toBe(5);
  });

  test('shutdown ends by itself, and says how many hits were not delivered', async () => {
    const weir = await start(batched);
    await weir.call({ team: '1' }, { team: '2' });
    expect(await weir.stop(3_600_000)).toBe(2);
  });
});

test('hits counted before Redis came up reach it, and the outage is logged once', async () => {
  const port = await freePort();
  const weir = await startReplica([strict(), batched], { redis: { port } });
  await weir.passes(3, alice, { team: '1' });
  await until(() => weir.redisCalls.length > 2);
  expect(weir.tiers.syncLagMs).toBeGreaterThan(0);
  const redis = await startRedis({ port });
  await until(() => weir.link.available);
  expect(await weir.passes(9, alice)).toBe(2);
  expect(await redis.storedHits()).toBe(8);
  expect(warnings(weir)).toMatchObject([{ cause: expect.stringContaining('ECONNREFUSED') }]);
});

test('when Redis hangs, one call waits for the deadline, the rest do not, and none counts twice', async () => {
  const redis = await startRedis();
  const weir = await startReplica([strict({ limit: perHour(20) })], { redis, timeoutMs: 500 });
  redis.signal('SIGSTOP');
  expect(await weir.passes(15, alice)).toBe(15);
  expect(weir.redisCalls.filter((script) => script === 'decide')).toHaveLength(1);
  expect(warnings(weir)[0].cause).toBe('no reply within 500 ms');
  await until(() => weir.redisCalls.length > 2);
  redis.signal('SIGCONT');
  await until(() => weir.link.available);
  expect(await weir.passes(15, alice)).toBe(5);
  expect(await redis.storedHits()).toBe(20);
});

test('when Redis dies with calls under way, they are answered', async () => {
  const redis = await startRedis();
  const relay = await startRelay(redis);
  const weir = await startReplica([strict()], { redis: relay, timeoutMs: 3_600_000 });
  relay.holding = true;
  const calls = Promise.all([weir.call(alice), weir.call(alice)]);
  await until(() => relay.held.length);
  redis.signal('SIGKILL');
  expect(await calls).toMatchObject([{ over: false }, { over: false }]);
});

test("a stall of weir's own event loop is no Redis failure", async () => {
  const redis = await startRedis();
  const weir = await startReplica([strict({ onStoreFailure: 'error' })], { redis, timeoutMs: 300 });
  const decision = weir.call(alice);
  await new Promise(setImmediate);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 900);
  expect(await decision).toMatchObject({ over: false });
  expect([warnings(weir), await redis.storedHits()]).toEqual([[], 1]);
});

test('a flushed script cache costs no call', async () => {
  const redis = await startRedis();
  const weir = await startReplica([strict({ onStoreFailure: 'error' })], { redis });
  await weir.call(alice);
  await redis.client.script('FLUSH');
  expect(await weir.passes(9, alice)).toBe(4);
});

test('a Redis that cannot write stays out of use until it can', async () => {
  const redis = await startRedis();
  const weir = await startReplica([strict()], { redis });
  await redis.client.config('SET', 'maxmemory', '1');
  expect(await weir.passes(2, alice)).toBe(2);
  await until(() => weir.redisCalls.length > 4);
  expect(warnings(weir)).toMatchObject([{ cause: expect.stringContaining('OOM') }]);
  await redis.client.config('SET', 'maxmemory', '0');
  await expect.poll(redis.storedHits).toBe(2);
});

test.each([
  ['a string', (client, key) => client.set(key, 'whatever')],
  ['a list', (client, key) => client.multi().del(key).rpush(key, 'x').exec()],
])('a key that holds %s is left alone, and only its own calls fall back', async (_, damage) => {
  const redis = await startRedis();
  const weir = await startReplica([strict()], { redis });
  await weir.call(alice);
  const [key] = await redis.client.keys('*');
  await damage(redis.client, key);
  const before = await redis.client.dumpBuffer(key);
  expect(await Promise.all([weir.passes(9, alice), weir.passes(9, { user: 'bob' })])).toEqual([5, 5]);
  expect(weir.tiers.fallbacks.local).toBe(9);
  expect(await redis.client.dumpBuffer(key)).toEqual(before);
  expect(weir.logs.filter((line) => line.key === key)).toHaveLength(1);
});
