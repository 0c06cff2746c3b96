// Tests bans between real weir processes: on a cluster, through the commands and metrics, and in an outage.
import { expect, test } from 'vitest';
import { startCluster } from '../../support/cluster.js';
import { startRedis, startRelay } from '../../support/redis.js';
import { inFlightRule, perHour, request, reserveRule } from '../../support/rules.js';
import { until } from '../../support/scope.js';
import { runWeir, startWeir } from '../../support/weir.js';

const login = { name: 'login', labels: { ip: '' }, limit: perHour(2), ban: { after: 4, for: ['2h', '1d'] } };
const args = ['--admin-token', 't'];
const waitOf = async (weir, ip) => (await weir.call(request({ ip }))).statuses[0].secondsUntilReset;
const hoursOf = async (weir, ip) => Math.round((await waitOf(weir, ip)) / 3600);
const command = async (weir, ...words) => (await runWeir([...words, '--debug-addr', weir.debug, ...args])).stdout;

test('on a cluster, replicas add refusals up, and the commands and metrics show bans, holds and buckets', async () => {
  const { settings } = await startCluster();
  const bucket = { name: 'search', labels: { key: '' }, limit: { requests: 1, unit: 'hour', burst: 5 } };
  const rules = [login, inFlightRule(2, { name: 'exports' }), reserveRule(1000, 300, { name: 'tokens' }), bucket];
  const options = { redis: { address: settings.redisAddress }, args: [...args, '--redis-mode', 'cluster'] };
  const fleet = await Promise.all([0, 1].map(() => startWeir(rules, options)));
  const hours = [];
  for (let call = 0; call < 6; call++) hours.push(await hoursOf(fleet[call % 2], 'a'));
  expect(hours).toEqual([1, 1, 1, 1, 1, 2]);
  await expect.poll(() => hoursOf(fleet[0], 'a')).toBe(2);

  const held = request({ user: 'u' }, { key: 'k' }, { team: 't' });
  held.descriptors[2].hitsAddend = 0;
  await fleet[1].call(held);
  expect(await command(fleet[0], 'top')).toMatch(/ip=a {2}\[login\] {2}banned/);
  const words = ['--domain', 'd', 'ip=a', '+', 'user=u', '+', 'team=t', '+', 'key=k'];
  expect((await command(fleet[0], 'read', ...words)).replace(/2h|1h59m/, 'Ns').match(/^ .*/gm)).toEqual([
    '  login: 2 of 2 per 1h used; banned for Ns more (strict, in redis)',
    '  exports: 1 of 2 in flight used (strict, in redis)',
    '  tokens: 0 of 1000 per 1h used; 300 held, and a check needs 300 (strict, in redis)',
    '  search: 1 of a burst of 5 at 1 per 1h used (strict, in redis)',
  ]);
  const series = (name, rule) => fleet[1].metric(`${name}{domain="d",rule="${rule}",tier="strict"}`);
  const metrics = [
    series('weir_bans_total', 'login'),
    series('weir_banned_total', 'login'),
    series('weir_holds_total', 'tokens'),
  ];
  expect(await Promise.all([...metrics, fleet[1].metric('weir_tickets_total{event="issued"}')])).toEqual([1, 1, 1, 1]);

  expect(await command(fleet[0], 'reset', ...words)).toMatch(/its ban is lifted[^]*300 held, now released/);
  await expect.poll(() => fleet[1].passes(1, request({ ip: 'a' }))).toBe(1);
  expect(await fleet[1].passes(3, request({ user: 'u' }))).toBe(2);
});

test('a ban holds on every replica through an outage, and one that starts then reaches Redis afterwards', async () => {
  const redis = await startRedis();
  const relay = await startRelay(redis);
  const fleet = await Promise.all([0, 1].map(() => startWeir([login], { redis: relay })));
  await until(async () => (await redis.client.pubsub('NUMSUB', 'weir:1:resets'))[1] === 2);
  const scripts = () => fleet[1].metric('weir_redis_call_duration_seconds_count{script="decide"}');
  await fleet[0].passes(6, request({ ip: 'a' }));
  await expect.poll(scripts).toBeGreaterThan(0);

  relay.target = { port: 1 };
  await redis.client.client('KILL', 'TYPE', 'normal');
  for (const weir of fleet) await expect.poll(() => weir.metric('weir_redis_up')).toBe(0);
  expect(await hoursOf(fleet[1], 'a')).toBe(2);
  expect([await fleet[0].passes(6, request({ ip: 'b' })), await hoursOf(fleet[0], 'b')]).toEqual([2, 2]);

  relay.target = redis;
  await until(async () => (await redis.keys()).filter((key) => key.endsWith(':x')).length === 2);
  expect(await hoursOf(await startWeir([login], { redis }), 'b')).toBe(2);
});
