import net from 'node:net';
import { expect, test } from 'vitest';
import * as weir from '../../dist/src/index.js';
import { perHour, request } from '../support/rules.js';
import { atEnd, listening } from '../support/scope.js';
import { rulesFile } from '../support/weir.js';

const LOOPBACK = { grpcAddr: '127.0.0.1:0', httpAddr: '127.0.0.1:0', debugAddr: '127.0.0.1:0', logLevel: 'error' };

test('the package exports five functions, and nothing else', () => {
  expect(Object.keys(weir).sort()).toEqual([
    'createClient',
    'createLimiter',
    'rateLimitMiddleware',
    'rateLimitPlugin',
    'startServer',
  ]);
});

test.each(['grpc', 'http'])('the client gives the same answers over %s', async (protocol) => {
  const server = await weir.startServer({
    ...LOOPBACK,
    rulesFile: rulesFile([{ labels: { user: '' }, limit: perHour(1) }]),
  });
  const client = weir.createClient({ address: server.addresses[protocol], protocol });
  atEnd(() => (client.close(), server.close()));

  const descriptors = [{ ...request({ user: 'a' }).descriptors[0], limit: { requestsPerUnit: 1, unit: 'WEEK' } }];
  expect(await client.shouldRateLimit({ domain: 'd', descriptors })).toEqual({
    overallCode: 'OK',
    statuses: [
      {
        code: 'OK',
        currentLimit: { name: '', requestsPerUnit: 1, unit: 'WEEK' },
        limitRemaining: 0,
        secondsUntilReset: 604_800,
      },
    ],
  });
  expect((await client.shouldRateLimit({ domain: 'd', descriptors })).overallCode).toBe('OVER_LIMIT');
  await expect(client.shouldRateLimit({ domain: '', descriptors })).rejects.toThrow('the domain is empty');
  await expect(client.shouldRateLimit({ domain: 'd', descriptors, hitsAddend: 2 ** 32 })).rejects.toThrow(
    'hitsAddend must be',
  );
});

test('startServer rejects with the cause', async () => {
  const start = (options) => weir.startServer({ ...LOOPBACK, rulesFile: 'rules', ...options });
  await expect(start({ redisAdress: 'x' })).rejects.toThrow(
    'unknown option "redisAdress"; did you mean "redisAddress"?',
  );
  await expect(start({ maxCounters: 0 })).rejects.toThrow('maxCounters "0" must be a whole number');
  await expect(start({ rulesFile: ['gone.yaml'] })).rejects.toThrow('gone.yaml: cannot be read');
  await expect(start({ debugAddr: `127.0.0.1:${await listening(net.createServer())}` })).rejects.toThrow(
    'already in use',
  );
});

test('a port that is off is not opened, but one must take calls', async () => {
  const listeners = () => process.getActiveResourcesInfo().filter((kind) => kind === 'TCPServerWrap').length;
  await expect.poll(listeners).toBe(0);
  const options = { ...LOOPBACK, rulesFile: 'rules', httpAddr: 'off', debugAddr: 'off', warmUp: '0s' };
  const server = await weir.startServer(options);
  atEnd(() => server.close());
  expect(server.addresses).toEqual({ grpc: expect.stringMatching(/^127.0.0.1:\d+$/), http: 'off', debug: 'off' });
  expect(listeners()).toBe(1);
  await expect(weir.startServer({ ...options, grpcAddr: 'off' })).rejects.toThrow('both off');
});
