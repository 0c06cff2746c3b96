// h2spec needs Go, which `npm test` does not ask for, so this file has a command of its own: npm run h2spec.
import { expect, test } from 'vitest';
import { h2specProgram } from '../support/programs.js';
import { run } from '../support/scope.js';
import { startWeir } from '../support/weir.js';

test('the fast transport passes every case of h2spec', { timeout: 600_000 }, async () => {
  const program = h2specProgram();
  const [host, port] = (await startWeir('rules')).grpc.split(':');
  const { stdout } = await run(program, ['--host', host, '--port', port, '--timeout', '5']);
  expect(stdout.trimEnd().split('\n').at(-1), stdout.split('Failures:')[1]).toBe(
    '145 tests, 145 passed, 0 skipped, 0 failed',
  );
});
