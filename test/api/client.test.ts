// The client, over both protocols, and the limiter in a process wherever it must behave alike.
import http from 'node:http';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { createClient, createLimiter } from '../../src/index.js';
import { inFlightRule, perHour, request, reserveRule } from '../support/rules.js';
import { atEnd, freePort, listening } from '../support/scope.js';
import { rulesFile, startWeir } from '../support/weir.js';

const RULES = [
  { name: 'per "key"', labels: { key: '' }, limit: perHour(5), refusal: { body: 'trop tôt', contentType: 'text/x' } },
  inFlightRule(1),
  reserveRule(100, 60),
];
const QUICK = ['--warm-up', '0'];

function clientOf(options) {
  const client = createClient({ timeoutMs: 30_000, ...options });
  atEnd(() => client.close());
  return client;
}

describe.each(['grpc', 'http', 'in a process'])('%s', (way) => {
  let limiter;
  const remaining = async (call) => (await limiter.shouldRateLimit(call)).statuses[0].limitRemaining;
  beforeAll(async () => {
    if (way === 'in a process') {
      limiter = await createLimiter({ rulesFile: rulesFile(RULES), responseMetadata: true });
      return atEnd(() => limiter.close());
    }
    const weir = await startWeir(RULES, { args: [...QUICK, '--response-headers', '--response-metadata'] });
    limiter = clientOf({ address: weir[way], protocol: way });
  });

  test('a refusal has its headers, body and metadata', async () => {
    expect(await limiter.shouldRateLimit({ ...request({ key: 'é' }), hitsAddend: 6 })).toStrictEqual({
      overallCode: 'OVER_LIMIT',
      statuses: [
        {
          code: 'OVER_LIMIT',
          currentLimit: { name: 'per "key"', requestsPerUnit: 5, unit: 'HOUR' },
          limitRemaining: 5,
          secondsUntilReset: 3600,
        },
      ],
      headers: {
        ...{ 'RateLimit-Limit': '5', 'RateLimit-Remaining': '5', 'RateLimit-Reset': '3600' },
        ...{ 'Retry-After': '3600', 'content-type': 'text/x' },
      },
      body: 'trop tôt',
      metadata: { refused_by: ['per "key"'] },
    });
  });

  test('a ticket releases its hold, and can bring the real cost', async () => {
    const { ticket } = await limiter.shouldRateLimit(request({ user: 'a' }));
    const refused = await limiter.shouldRateLimit(request({ user: 'a' }));
    expect([refused.overallCode, refused.ticket]).toEqual(['OVER_LIMIT', undefined]);
    await limiter.release({ domain: 'd', ticket: refused.ticket });
    await expect(limiter.release(ticket)).rejects.toMatchObject({ code: 'INVALID_REQUEST' });
    await expect(limiter.release({ domain: 'd', tickets: ticket })).rejects.toMatchObject({ code: 'INVALID_REQUEST' });
    await limiter.release({ domain: 'd', ticket });
    expect((await limiter.shouldRateLimit(request({ user: 'a' }))).overallCode).toBe('OK');

    const costing = (hitsAddend) => [{ ...request({ team: 'a' }).descriptors[0], hitsAddend }];
    const check = await limiter.shouldRateLimit({ domain: 'd', descriptors: costing(0) });
    await limiter.release({ domain: 'd', ticket: check.ticket, descriptors: costing(7) });
    expect(await remaining({ domain: 'd', descriptors: costing(1) })).toBe(92);
  });

  test('snake case counts, and a number is its text', async () => {
    expect(await remaining({ ...request({ key: 7 }), hits_addend: 3 })).toBe(2);
    expect(await remaining(request({ key: '7' }))).toBe(1);
  });

  const entries = [{ key: 'key', value: 'a' }];
  test.each([
    [{ descriptors: [{ user: 'a' }] }, 'descriptors[0]: unknown field "user"'],
    [{ descriptors: [{}] }, 'descriptors[0] needs entries'],
    [{ descriptors: [entries] }, 'descriptors[0] must be an object with entries'],
    [{ descriptors: [{ entries: { key: 'a' } }] }, 'descriptors[0].entries must be an array'],
    [{ descriptors: [{ entries: [{ key: 'key', val: 'a' }] }] }, 'unknown field "val"'],
    [{ descriptors: [{ entries: [{ key: 'key', value: {} }] }] }, 'entries[0].value must be a string'],
    [{ descriptors: [{ entries }], hitsAdded: 3 }, 'did you mean "hitsAddend"?'],
    [{ descriptors: [{ entries, hits_addend: 1.5 }] }, 'hitsAddend must be a whole number'],
    [{ descriptors: [{ entries, isNegativeHits: 'false' }] }, 'must be true or false'],
    [{ descriptors: [{ entries, limit: { requestsPerUnit: 1, unit: 'hour' } }] }, 'unit must be one of SECOND'],
    [{ descriptors: [] }, 'has no descriptors'],
    [{ descriptors: [{ entries }], domain: '' }, 'the domain is empty'],
  ])('%j is rejected', async (fields, message) => {
    await expect(limiter.shouldRateLimit({ domain: 'd', ...fields })).rejects.toMatchObject({
      code: 'INVALID_REQUEST',
      message: expect.stringContaining(message),
    });
  });
});

describe.each(['grpc', 'http'])('when replicas fail, over %s', (protocol) => {
  const call = request({ key: 'a' });
  const refund = { domain: 'd', descriptors: [{ ...call.descriptors[0], isNegativeHits: true }] };
  const nowhere = async () => `127.0.0.1:${await freePort()}`;

  /** Resolves to a client of two replicas, the one that it uses, and the other. */
  async function startPair(options) {
    const pair = await Promise.all([1, 2].map(() => startWeir(RULES, { args: QUICK })));
    const client = clientOf({ address: pair.map((weir) => weir[protocol]), protocol, ...options });
    await client.shouldRateLimit(request({ key: 'first' }));
    if ((await pair[0].metric('weir_calls_total{result="ok"}')) === 0) pair.reverse();
    return [client, ...pair];
  }

  test('no call is lost when the one in use dies, and the error says when all have', async () => {
    const [client, used, other] = await startPair();
    used.signal('SIGKILL');
    const answers = await Promise.all(Array.from({ length: 8 }, () => client.shouldRateLimit(call)));
    expect(answers.filter(({ overallCode }) => overallCode === 'OK')).toHaveLength(5);
    other.signal('SIGKILL');
    await other.exited;
    await expect(client.shouldRateLimit(call)).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  });

  test('one that hangs costs the calls under way, and the next go to another', async () => {
    const [client, used] = await startPair({
      timeoutMs: 3000,
      failureMode: 'deny',
      onError: () => Promise.reject(new Error('unheard')),
    });
    used.signal('SIGSTOP');
    const lost = await Promise.all([1, 2].map(() => client.shouldRateLimit(call)));
    expect(lost).toMatchObject(Array(2).fill({ overallCode: 'OVER_LIMIT', error: { code: 'TIMEOUT' } }));
    expect((await client.shouldRateLimit(call)).statuses).toMatchObject([{ code: 'OK', limitRemaining: 4 }]);
  });

  test('a refund goes on to another only if it cannot have arrived', async () => {
    const [client, used, other] = await startPair();
    used.signal('SIGSTOP');
    const cutOff = client.shouldRateLimit(refund).catch(({ code }) => code);
    await other.call(call);
    used.signal('SIGKILL');
    expect(await cutOff).toBe('UNAVAILABLE');
    const address = [await nowhere(), other[protocol], await nowhere(), await nowhere()];
    expect((await clientOf({ address, protocol }).shouldRateLimit(refund)).statuses[0].limitRemaining).toBe(5);
  });

  test("the program's own stall is no timeout", async () => {
    const [client] = await startPair({ timeoutMs: 2000, failureMode: 'deny' });
    const answer = client.shouldRateLimit(call);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2200);
    expect((await answer).overallCode).toBe('OK');
  });

  test('a release goes on to another after a timeout, and closing lets it finish', async () => {
    const [client, used, other] = await startPair({ timeoutMs: 2000 });
    const { ticket } = await other.call(request({ user: 'a' }));
    used.signal('SIGSTOP');
    await client.release({ domain: 'd', ticket });
    const again = await other.call(request({ user: 'a' }));
    await Promise.all([client.release({ domain: 'd', ticket: again.ticket }), client.close()]);
    expect([again.overallCode, (await other.call(request({ user: 'a' }))).overallCode]).toEqual(['OK', 'OK']);
  });

  test('"allow" passes the call and warns once, but a wrong request still rejects', async () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
    atEnd(() => warn.mockRestore());
    const client = clientOf({ address: await nowhere(), protocol, failureMode: 'allow' });
    for (let i = 0; i < 2; i++) {
      expect(await client.shouldRateLimit(call)).toMatchObject({
        overallCode: 'OK',
        statuses: [{ code: 'OK' }],
        error: { code: 'UNAVAILABLE' },
      });
    }
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/are allowed: .*ECONNREFUSED/), 'WeirWarning']]);
    await expect(client.shouldRateLimit({ domain: 'd', descriptors: [{ user: 'a' }] })).rejects.toThrow('"user"');
  });
});

test('a field too many is ignored, with a warning', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
  atEnd(() => warn.mockRestore());
  const weir = await startWeir(RULES, { args: QUICK });
  expect((await weir.call({ ...request({ key: 'a' }), tracing: true })).statuses[0].limitRemaining).toBe(4);
  expect(warn.mock.calls).toEqual([[expect.stringContaining('unknown field "tracing"'), 'WeirWarning']]);
});

test.each([
  [200, '{}'],
  [200, '<html>'],
  [404, ''],
])('a server that answers %i %j gives no verdict', async (status, body) => {
  const port = await listening(http.createServer((_, response) => response.writeHead(status).end(body)));
  const client = clientOf({ address: `127.0.0.1:${port}`, protocol: 'http' });
  await expect(client.shouldRateLimit(request({ key: 'a' }))).rejects.toMatchObject({ code: 'BAD_RESPONSE' });
});

test.each([
  [{ address: [] }, 'the list of addresses is empty'],
  [{ address: ['127.0.0.1:1', 'nowhere'] }, 'must be host:port, not "nowhere"'],
  [{ address: '127.0.0.1:1', failureMode: 'alow' }, 'did you mean "allow"?'],
  [{ address: '127.0.0.1:1', timeoutMs: '20ms' }, 'timeoutMs must be'],
])('createClient(%j) throws', (options, message) => {
  expect(() => createClient(options)).toThrow(message);
});
