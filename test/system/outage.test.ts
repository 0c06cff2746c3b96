import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { startCluster } from '../support/cluster.js';
import { startRedis } from '../support/redis.js';
import { perHour, request } from '../support/rules.js';
import { until } from '../support/scope.js';
import { startWeir } from '../support/weir.js';

const RULES = [{ labels: { user: '' }, limit: perHour(20) }];
const alice = request({ user: 'alice' });

test.each(['SIGSTOP', 'SIGKILL'])(
  'when Redis gets %s, 200 calls 10 ms apart on 20 an hour are decided without it, and counted once it is back',
  async (signal) => {
    let redis = await startRedis();
    const weir = await startWeir(RULES, { args: ['--redis-address', redis.address] });
    await until(() => weir.metric('weir_redis_up'));
    redis.signal(signal);
    const calls = [];
    while (calls.length < 200) await sleep(10, calls.push(weir.call(alice)));
    expect((await Promise.all(calls)).filter(({ overallCode }) => overallCode === 'OK')).toHaveLength(20);
    // Only a call that was sent to Redis has waited for it.
    expect(await weir.metric('weir_redis_calls_total{script="decide"}')).toBeLessThanOrEqual(20);
    expect(await weir.metric('weir_store_fallbacks_total{on_store_failure="local"}')).toBe(200);
    expect([await weir.metric('weir_redis_up'), (await weir.get('/readyz')).status]).toEqual([0, 200]);

    if (signal === 'SIGSTOP') redis.signal('SIGCONT');
    else redis = await startRedis({ port: redis.port });
    await expect.poll(redis.storedHits).toBe(20);
    expect(await weir.passes(1, alice)).toBe(0);
    const said = weir.logs().filter((line) => line.redis === redis.address);
    expect(said.at(-1).msg).toBe('Redis is available');
    expect(said.length).toBeLessThan(10);
    expect(await weir.metric('weir_redis_state_changes_total{to="down"}')).toBeGreaterThan(0);
  },
);

test("a cluster's metrics show which shard is down", async () => {
  const cluster = await startCluster();
  const weir = await startWeir(RULES, {
    redis: { address: cluster.settings.redisAddress },
    args: ['--redis-mode', 'cluster'],
  });
  const up = () =>
    Promise.all(cluster.shards.map(({ address }) => weir.metric(`weir_redis_shard_up{shard="${address}"}`)));
  expect([await weir.passes(30, alice), await cluster.storedHits(), await up()]).toEqual([20, 20, [1, 1, 1]]);
  cluster.shards[1].signal('SIGKILL');
  await expect.poll(up).toEqual([1, 0, 1]);
  expect(await weir.metric('weir_redis_up')).toBe(0);
  expect(await weir.metric('weir_redis_state_changes_total{to="down"}')).toBe(1);
});
