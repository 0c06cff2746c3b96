// Each file in rules/ is loaded and enforced.
import { beforeAll, expect, test } from 'vitest';
import { startRedis } from '../support/redis.js';
import { request } from '../support/rules.js';
import { start } from '../support/scope.js';
import { ON_LOOPBACK, serving, startWeir } from '../support/weir.js';

let weir;
beforeAll(async () => void (weir = await startWeir('rules', { redis: await startRedis() })));

test.each([
  ['accounts', { authenticated: 'true', user_id: '1' }, 500, 'HOUR', 'batched'],
  ['accounts', { authenticated: 'false', user_id: '1' }, 1000, 'HOUR', 'memory'],
  ['plans', { user_type: 'starter' }, 500, 'MINUTE', 'strict'],
  ['plans', { user_type: 'premium' }, 20_000, 'MINUTE', 'strict'],
  ['edge', { ip_address: '192.0.2.1' }, 5000, 'SECOND', 'memory'],
  ['edge', { tenant: 'acme' }, 50_000, 'MINUTE', 'batched'],
  ['storefront', { country: 'PT', user_id: '1' }, 20, 'MINUTE', 'strict'],
  ['database', { database: 'orders' }, 10_000, 'HOUR', 'strict'],
])('in %s, %j gets %d a %s in the %s tier', async (domain, entries, requestsPerUnit, unit, tier) => {
  const call = (hitsAddend) => weir.call({ ...request(entries), domain, hitsAddend });
  expect((await call(requestsPerUnit + 1)).overallCode).toBe('OVER_LIMIT');
  const [status] = (await call(requestsPerUnit)).statuses;
  expect(status).toMatchObject({ code: 'OK', limitRemaining: 0, currentLimit: { requestsPerUnit, unit } });
  const labels = `domain="${domain}",rule="${status.currentLimit.name}",tier="${tier}",verdict="ok"`;
  expect(await weir.metric(`weir_decisions_total{${labels}}`)).toBe(1);
});

test('users outside Portugal have no limit', async () => {
  const { statuses } = await weir.call({ ...request({ country: 'ES', user_id: '1' }), domain: 'storefront' });
  expect(statuses).toEqual([{ code: 'OK', limitRemaining: 0 }]);
});

test('the token budget refuses a check once the costs reported have overdrawn it', async () => {
  const call = async (hitsAddend) =>
    (await weir.call({ domain: 'llm', descriptors: [{ entries: [{ key: 'team', value: 'a' }], hitsAddend }] }))
      .overallCode;
  const codes = [];
  for (const tokens of [0, 4_999_999, 0, 2, 0]) codes.push(await call(tokens));
  expect(codes).toEqual(['OK', 'OK', 'OK', 'OVER_LIMIT', 'OVER_LIMIT']);
});

test('npm start prints a command that shows a refusal', async () => {
  const started = await serving(start('npm', ['start', '--', ...ON_LOOPBACK], { detached: true }));
  await expect.poll(() => started.stdout).toContain(' call ');
  const command = start('sh', ['-c', /^ {2}(.* call .*)$/m.exec(started.stdout)[1]]);
  expect(await command.exited).toBe(0);
  expect(command.stdout.match(/^\S+/gm)).toEqual(['OK', 'OK', 'OK', 'OK', 'OK', 'OVER_LIMIT']);
});
