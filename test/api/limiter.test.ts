import { readFileSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { createLimiter } from '../../dist/src/index.js';
import { startRedis } from '../support/redis.js';
import { perHour, request, rulesText } from '../support/rules.js';
import { atEnd, run } from '../support/scope.js';
import { rulesFile, runWeir, startWeir } from '../support/weir.js';

const inline = (rules) => parse(rulesText(rules));
const perUser = (requests, more) => ({ labels: { user: '' }, limit: perHour(requests), ...more });
const alice = request({ user: 'alice' });

async function limiterWith(options, redis) {
  const limiter = await createLimiter({ ...options, ...redis?.settings, logLevel: 'error' });
  atEnd(() => limiter.close());
  return limiter;
}

async function passes(limiter, count) {
  const answers = await Promise.all(Array.from({ length: count }, () => limiter.shouldRateLimit(alice)));
  return answers.filter(({ overallCode }) => overallCode === 'OK').length;
}

test('it shares counters, resets and overrides with a replica, and shows in its fleet', async () => {
  const redis = await startRedis();
  const weir = await startWeir([perUser(10)], { redis, args: ['--admin-token', 't'] });
  const limiter = await limiterWith({ rules: inline([perUser(10)]), adminToken: 't' }, redis);
  expect([await weir.passes(4, alice), await passes(limiter, 20), await weir.passes(1, alice)]).toEqual([4, 6, 0]);

  const command = (...words) => runWeir([...words, '--debug-addr', weir.debug, '--admin-token', 't']);
  await expect
    .poll(async () => JSON.parse((await command('top', '--fleet', '--json')).stdout))
    .toMatchObject({
      callers: [{ refused: 15 }],
      fleet: { missing: [] },
    });
  await command('reset', '--domain', 'd', 'user=alice');
  await expect.poll(() => passes(limiter, 1)).toBe(1);
  await command('override', '--domain', 'd', 'user=alice', '--requests', '500', '--for', '1h');
  await expect.poll(async () => (await limiter.shouldRateLimit(alice)).headers['RateLimit-Limit']).toBe('500');
});

test('closing answers the calls under way, sends the unsent hits, and fails later calls', async () => {
  const redis = await startRedis();
  const rules = inline([perUser(1e6, { syncRate: 3600 }), { labels: { team: '' }, limit: perHour(5) }]);
  const limiter = await limiterWith({ rules }, redis);
  for (let i = 0; i < 30; i++) await limiter.shouldRateLimit(alice);
  const [answer] = await Promise.all([limiter.shouldRateLimit(request({ team: 'a' })), limiter.close()]);
  expect([answer.statuses[0].limitRemaining, await redis.storedHits()]).toEqual([4, 31]);
  await expect(limiter.shouldRateLimit(alice)).rejects.toMatchObject({ code: 'UNAVAILABLE' });
});

test("without its Redis, it follows each rule's onStoreFailure", async () => {
  const redis = await startRedis();
  const rules = inline([perUser(3), { labels: { team: '' }, limit: perHour(5), onStoreFailure: 'error' }]);
  const limiter = await limiterWith({ rules }, redis);
  redis.signal('SIGKILL');
  await redis.exited;
  expect(await passes(limiter, 10)).toBe(3);
  await expect(limiter.shouldRateLimit(request({ team: 'a' }))).rejects.toMatchObject({ code: 'UNAVAILABLE' });
});

test.each([
  ['ESM', "import { createLimiter } from 'weir-ratelimit';", 'module'],
  ['CommonJS', "const { createLimiter } = require('weir-ratelimit');", 'commonjs'],
])('from %s it listens on nothing, reloads its file, and lets the program end', async (_, first, type) => {
  const redis = await startRedis();
  const [file, next] = [rulesFile([perUser(1)]), rulesText([perUser(9)])];
  const program = `${first}
    createLimiter(${JSON.stringify({ rulesFile: relative('.', file), redisPassword: null, ...redis.settings })}).then(async (limiter) => {
      process.chdir('test/fixtures');
      console.log(process.getActiveResourcesInfo().includes('TCPServerWrap'));
      (await import('node:fs')).writeFileSync(${JSON.stringify(file)}, ${JSON.stringify(next)});
      while ((await limiter.shouldRateLimit(${JSON.stringify(alice)})).overallCode === 'OK');
      while ((await limiter.shouldRateLimit(${JSON.stringify(alice)})).overallCode !== 'OK')
        await new Promise((resolve) => setTimeout(resolve, 50));
      await limiter.close();
    });`;
  const ended = await run(process.execPath, [`--input-type=${type}`, '--eval', program]);
  expect([ended, await redis.storedHits()]).toEqual([{ code: 0, stdout: 'false\n', stderr: '' }, 2]);
});

const circular = { domains: [] };
circular.domains.push(circular);
test.each([
  [{}, 'give either rules or rulesFile'],
  [{ rules: inline([perUser(1)]), rulesFile: 'rules' }, 'give either rules or rulesFile'],
  [{ rulesFile: 'rules', grpcAddr: ':1' }, 'unknown option "grpcAddr"'],
  [{ rulesFile: 'rules', redisAdress: 'x' }, 'did you mean "redisAddress"?'],
  [{ rules: [] }, 'rules: a rule file must be a mapping (domains), not a list'],
  [{ rules: circular }, 'rules.domains[0]: must be plain data'],
  ...['value', 'cidr'].map((key) => [
    {
      rules: { domains: [{ domain: 'd', rules: [{ labels: [{ key: 'ip', [key]: undefined }], limit: 'unlimited' }] }] },
    },
    `labels[0].${key}: is undefined`,
  ]),
  [
    { rules: inline([perUser(1), { labels: {}, limit: { requests: 1, unit: 'huor' } }]) },
    'rules.domains[0].rules[1].limit.unit: unit "huor" is not known',
  ],
  [{ rules: inline([perUser(1, { syncRate: NaN })]) }, 'syncRate "NaN" must be'],
])('bad options %# are rejected with the cause', async (options, message) => {
  await expect(createLimiter(options)).rejects.toThrow(message);
});

test('the types of inline rules have the keys and words of the JSON Schema', () => {
  const file = resolve('src/rules/inline-types.ts');
  const program = ts.createProgram([file], { strict: true, types: [], lib: ['lib.es5.d.ts'] });
  const checker = program.getTypeChecker();
  const { definitions } = JSON.parse(readFileSync('schema/rules.json', 'utf8'));
  const inTypes = (type) => {
    if (type.isUnion()) return type.types.flatMap(inTypes);
    if (type.isStringLiteral()) return [type.value];
    if (checker.isArrayType(type)) return inTypes(checker.getTypeArguments(type)[0]);
    if (!(type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection))) return [];
    return type
      .getProperties()
      .flatMap((key) => [key.name, ...inTypes(checker.getTypeOfSymbol(key)).map((inner) => `${key.name}.${inner}`)]);
  };
  // The schema also takes other spellings: upper case, plural units and snake case.
  const isUsual = (word) =>
    typeof word === 'string' &&
    word === word.toLowerCase() &&
    !/^(second|minute|hour|day|week|month|year)s$/.test(word);
  const inSchema = ({ $ref, properties, items, anyOf = [], ...rest }) => {
    if ($ref) return inSchema(definitions[$ref.split('/').at(-1)]);
    if (!properties)
      return [
        ...[...anyOf, ...(items ? [items] : [])].flatMap(inSchema),
        ...(rest.enum ?? [rest.const]).filter(isUsual),
      ];
    const own = Object.entries(properties).filter(([key]) => !key.includes('_'));
    return own.flatMap(([key, schema]) => [key, ...inSchema(schema).map((inner) => `${key}.${inner}`)]);
  };
  const rules = checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
    .find(({ name }) => name === 'Rules');
  const typed = new Set(inTypes(checker.getDeclaredTypeOfSymbol(rules)));
  expect(typed).toContain('domains.rules.limit.window.calendar');
  expect(typed).toEqual(new Set(inSchema(definitions['rule-file'])));
});
