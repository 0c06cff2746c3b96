// Tests weir as users get it: from a tarball, from git, and from the Dockerfile's steps. These tests
// need the npm registry.
import { cpSync, mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { copyOfCheckout, env, shell } from '../support/checkout.js';
import { startRedis } from '../support/redis.js';
import { request } from '../support/rules.js';
import { folderWith, start, until } from '../support/scope.js';
import { ON_LOOPBACK, serving } from '../support/weir.js';

const SLOW = { timeout: 600_000 };

async function expectToLimitThroughRedis([program, ...args], cwd, more) {
  const redis = await startRedis();
  const flags = ['--examples', ...ON_LOOPBACK, '--redis-address', redis.address, '--redis-timeout', '10s'];
  const weir = await serving(start(program, [...args, ...flags], { cwd, env: { ...env, ...more } }));
  expect(await weir.passes(7, { ...request({ user: 'a' }), domain: 'demo' })).toBe(5);
  expect(await weir.passes(7, { ...request({ tenant: 'a' }), domain: 'edge' })).toBe(7);
  weir.signal('SIGHUP');
  await expect.poll(() => weir.metric('weir_rules_reloads_total{result="success"}')).toBe(1);
  weir.signal('SIGTERM');
  expect([await weir.exited, await redis.storedHits()]).toEqual([0, 12]);
}

/** Each app limits a user to two requests, one at a time. */
async function expectAppToLimit(program, cwd) {
  const noRequireOfEsm = ['--no-experimental-require-module'].filter((flag) =>
    process.allowedNodeEnvironmentFlags.has(flag),
  );
  const app = start(process.execPath, [...noRequireOfEsm, program], { cwd, env });
  const url = await until(() => /^http:\S+$/m.exec(app.stdout)?.[0], app.output);
  const get = (path) => fetch(url + path, { headers: { 'x-user': 'alice' } });
  const open = await get('/open');
  expect([open.status, (await get('/')).status]).toEqual([200, 429]);
  await open.body.cancel();
  await expect.poll(async () => (await get('/')).status).toBe(200);
  const { status, headers } = await get('/');
  expect([status, headers.get('ratelimit-limit'), headers.get('ratelimit-remaining')]).toEqual([429, '2', '0']);
  expect(Number(headers.get('retry-after'))).toBeGreaterThan(3000);
  expect(app.stderr).toBe('');
}

const PROGRAM = `import { createClient, startServer, type RateLimitResponse } from 'weir-ratelimit';
const any = '127.0.0.1:0';
const rulesFile = 'node_modules/weir-ratelimit/rules';
const server = await startServer({ rulesFile, grpcAddr: any, httpAddr: any, debugAddr: any, logLevel: 'error' });
const client = createClient({ address: server.addresses.grpc });
const entries = [{ key: 'user', value: 'a' }];
const response: RateLimitResponse = await client.shouldRateLimit({ domain: 'demo', descriptors: [{ entries }] });
console.log(response.statuses[0].limitRemaining);
client.close();
await server.close();
`;

test('installed from npm pack, it limits through Redis, and in typed Express and Fastify apps', SLOW, async () => {
  const project = folderWith({ 'package.json': '{ "type": "module" }', 'main.ts': PROGRAM });
  await shell(`npm ci --ignore-scripts && npm pack --pack-destination ${project}`, copyOfCheckout());
  expect(await shell('npm install --loglevel warn ./weir-ratelimit-*.tgz 2>&1', project)).not.toMatch(/warn/i);
  const installed = join(project, 'node_modules');
  expect(readdirSync(installed).filter((name) => !name.startsWith('.'))).toEqual(['weir-ratelimit']);
  expect(readFileSync(join(installed, 'weir-ratelimit/dist/THIRD-PARTY-NOTICES.txt'), 'utf8')).toMatch(/^# ioredis /m);
  await expectToLimitThroughRedis([join(project, 'node_modules/.bin/weir')], project);
  const tsc = `${resolve('node_modules/.bin/tsc')} --strict --module nodenext --target es2022`;
  expect(await shell(`${tsc} main.ts && node main.js`, project)).toBe('4\n');

  const { devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
  const frameworks = ['express', 'fastify', '@types/express', '@types/node'];
  await shell(`npm install ${frameworks.map((name) => `'${name}@${devDependencies[name]}'`).join(' ')}`, project);
  cpSync('test/fixtures/apps', project, { recursive: true });
  // With `node16`, TypeScript refuses to `require` an ES module, as Node does before 20.19.
  await shell(`${tsc.replace('nodenext', 'node16')} --types node express-app.cts fastify-app.mts`, project);
  for (const program of ['express-app.cjs', 'fastify-app.mjs']) await expectAppToLimit(program, project);
});

test('installed from a git URL, it limits through Redis', SLOW, async () => {
  const repository = copyOfCheckout();
  const commit = 'git -c user.name=test -c user.email=test@example.com -c commit.gpgsign=false commit -qm test';
  await shell(`git init -q && git add -A && ${commit}`, repository);
  const project = folderWith({ 'package.json': '{}' });
  await shell(`npm install git+file://${repository}`, project);
  await expectToLimitThroughRedis([join(project, 'node_modules/.bin/weir')], project);
});

/** Runs a Dockerfile's steps with a scratch folder as each stage's root. Resolves to the last stage. */
async function followDockerfile(context) {
  const ignored = readFileSync(join(context, '.dockerignore'), 'utf8').split('\n').filter(Boolean);
  await shell(`rm -rf ${ignored.join(' ')}`, context);
  const stages = {};
  let stage;
  for (const line of readFileSync(join(context, 'Dockerfile'), 'utf8').match(/^[A-Z]+ .*/gm)) {
    const [verb, ...words] = line.split(' ');
    const rest = words.join(' ');
    if (verb === 'FROM') stage = stages[words[2]] = { root: folderWith({ 'bin/sh': '' }) };
    else if (verb === 'WORKDIR') mkdirSync((stage.cwd = join(stage.root, rest)));
    else if (verb === 'RUN') await shell(rest, stage.cwd);
    else if (verb === 'ENV') stage.env = { ...stage.env, ...Object.fromEntries([rest.split(/=(.*)/, 2)]) };
    else if (verb === 'USER') stage.user = rest;
    else if (verb === 'ENTRYPOINT')
      stage.command = JSON.parse(rest).map((word) => word.replace(/^\//, `${stage.root}/`));
    else if (verb === 'COPY') {
      const from = words[0].startsWith('--from=') ? stages[words.shift().slice('--from='.length)].root : context;
      const to = join(stage.cwd, words.pop());
      for (const source of words.map((word) => join(from, word))) {
        const target = statSync(source).isDirectory() ? to : join(to, basename(source));
        cpSync(source, target, { recursive: true, verbatimSymlinks: true });
      }
    } else if (verb !== 'EXPOSE') throw new Error(`this test cannot follow ${verb}`);
  }
  return stage;
}

test("the Dockerfile's steps give a non-root image that limits through Redis", SLOW, async () => {
  const { root, cwd, user, command, env: imageEnv } = await followDockerfile(copyOfCheckout());
  expect(user).toMatch(/^[1-9]\d*:[1-9]\d*$/);
  expect(readdirSync(cwd)).not.toContain('node_modules');
  await expectToLimitThroughRedis(command, cwd, imageEnv);
  await expectToLimitThroughRedis([join(root, 'bin/ratelimit')], cwd, imageEnv);
  await expectToLimitThroughRedis([join(root, 'bin/weir')], cwd, imageEnv);
});
