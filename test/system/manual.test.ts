// Runs the commands of the README and the tutorial, in order, on a clean copy, and then the Node API's examples. A
// `text` block is what the `sh` block before it must print. These tests need the npm registry.
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { copyOfCheckout, env } from '../support/checkout.js';
import { envoyProgram, redisProgram } from '../support/programs.js';
import { compile } from '../support/rules.js';
import { folderWith, freePort, run, start } from '../support/scope.js';

const ENVOY_CONFIG = 'deploy/envoy/tutorial.yaml';
const END_OF_BLOCK = '=== end of block ===';

const blocksOf = (page) =>
  [...readFileSync(page, 'utf8').matchAll(/^```(\w+)\n([^]*?)^```/gm)].map(([, kind, text]) => ({ kind, text }));

/** Waits vary with the time that the commands took. */
const steady = (text) =>
  text
    .replaceAll('\r', '')
    .replace(/\b3[56]\d\d(?=s?$)/gm, '3600')
    .replace(/ +$/gm, '')
    .trim();

/** These are the only commands that are not run as they stand. */
const STAND_INS = {
  // The reader leaves this running in another terminal.
  'npm start': 'npm start > start.log & until grep -q "being served" start.log; do sleep 0.1; done',
  // The whole suite would run this test again.
  'npm test': 'npm test -- test/redis/slots.unit.test.ts',
};

test('the README and the tutorial work in the order in which they are read', { timeout: 900_000 }, async () => {
  const [cwd, prefix] = [copyOfCheckout(), folderWith()];
  mkdirSync(join(prefix, 'bin'));
  symlinkSync(envoyProgram(), join(prefix, 'bin/envoy'));
  writeFileSync(join(prefix, 'bin/redis-server'), `#!/bin/sh\nexec '${redisProgram()}' "$@"\n`, { mode: 0o755 });
  symlinkSync(resolve('.tools'), join(cwd, '.tools'));

  // Each port becomes a free one, and timeouts are raised so that counts do not depend on the machine's speed.
  const config = readFileSync(ENVOY_CONFIG, 'utf8');
  const blocks = ['README.md', 'docs/tutorial.md'].flatMap(blocksOf);
  const ports = new Map();
  for (const port of new Set(JSON.stringify([config, blocks]).match(/\b9\d{3}\b/g))) ports.set(port, await freePort());
  const withFreePorts = (text) => text.replace(/\b9\d{3}\b/g, (port) => ports.get(port));
  writeFileSync(join(cwd, ENVOY_CONFIG), withFreePorts(config).replace('timeout: 0.02s', 'timeout: 10s'));
  const variables = {
    ...{ WEIR_REDIS_TIMEOUT: '10s', WEIR_GRPC_ADDR: `127.0.0.1:${await freePort()}` },
    ...{ WEIR_HTTP_ADDR: '127.0.0.1:0', WEIR_DEBUG_ADDR: '127.0.0.1:0' },
    ...{ npm_config_prefix: prefix, TMPDIR: folderWith(), PATH: `${prefix}/bin:${env.PATH}` },
  };

  const steps = blocks.flatMap(({ kind, text }, i) =>
    kind === 'sh' ? { commands: text, output: blocks[i + 1]?.kind === 'text' ? blocks[i + 1].text : undefined } : [],
  );
  const script = steps
    .map(
      ({ commands }) =>
        `${withFreePorts(commands).replace(/^.*$/gm, (line) => STAND_INS[line] ?? line)}echo '${END_OF_BLOCK}'\n`,
    )
    .join('');
  // When the shell ends, it stops whatever it has left running.
  const shell = start('bash', ['-ec', `trap 'kill 0' EXIT\n${script}`], {
    cwd,
    env: { ...env, ...variables },
    detached: true,
  });
  await shell.exited;
  const outputs = shell.stdout.split(END_OF_BLOCK).slice(0, -1);
  expect(outputs, shell.output()).toHaveLength(steps.length);
  const checked = steps.flatMap(({ output }, i) =>
    output === undefined ? [] : [[steady(outputs[i]), steady(output)]],
  );
  expect(checked.map(([printed]) => printed)).toEqual(checked.map(([, shown]) => shown));
  expect(checked.length).toBeGreaterThan(5);
});

test("the README's rule is valid", () => {
  expect(compile(blocksOf('README.md').find(({ kind }) => kind === 'yaml').text)).toMatchObject([
    { name: 'free plan' },
  ]);
});

test.each(blocksOf('docs/node.md').filter(({ kind }) => kind === 'js'))(
  'example %# of the Node API prints what its comment says',
  async ({ text }) => {
    const cwd = folderWith({ 'main.mjs': text, 'node_modules/.keep': '' });
    symlinkSync(resolve('.'), join(cwd, 'node_modules/weir-ratelimit'));
    const stdout = `${/console\.log.* \/\/ (.*)/.exec(text)[1].replaceAll(', ', '\n')}\n`;
    expect(await run(process.execPath, ['main.mjs'], { cwd })).toEqual({ code: 0, stdout, stderr: '' });
  },
);
