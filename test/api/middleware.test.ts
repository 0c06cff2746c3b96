import http from 'node:http';
import net from 'node:net';
import express from 'express';
import fastify from 'fastify';
import { describe, expect, test } from 'vitest';
import { createClient, createLimiter, rateLimitMiddleware, rateLimitPlugin } from '../../src/index.js';
import { inFlightRule, perHour } from '../support/rules.js';
import { atEnd, freePort, listening, until } from '../support/scope.js';
import { rulesFile, startWeir } from '../support/weir.js';

const RULES = [
  { labels: { key: '' }, limit: perHour(2) },
  {
    labels: { secret: '' },
    limit: perHour(1),
    headers: false,
    refusal: { body: '{"a":1}', contentType: 'application/json' },
  },
  inFlightRule(1),
  { labels: { job: '' }, limit: { inFlight: 3, longest: '5m' } },
];

/** Each starts an app whose one route calls `handle` with Node's response, and resolves to its port. */
const FRAMEWORKS = {
  Express: (options, handle) =>
    listening(
      http.createServer(
        express()
          .set('env', 'test')
          .use(rateLimitMiddleware(options), (_, response) => handle(response)),
      ),
    ),
  async Fastify(options, handle) {
    const app = fastify({ forceCloseConnections: true });
    atEnd(() => app.close());
    await app.register(rateLimitPlugin, options);
    app.get('/', (_, reply) => {
      for (const [name, value] of Object.entries(reply.getHeaders())) reply.raw.setHeader(name, value);
      handle(reply.hijack().raw);
    });
    await app.listen({ host: '127.0.0.1', port: 0 });
    return app.server.address().port;
  },
};

describe.each(Object.entries(FRAMEWORKS))('%s', (_, listen) => {
  /** By default, a request's query is its descriptor. */
  async function startApp(options = {}, handle = (response) => response.end('handled')) {
    const limiter = options.limiter ?? (await createLimiter({ rulesFile: rulesFile(RULES) }));
    atEnd(() => limiter.close());
    const entries = ({ url }) => Object.fromEntries(new URLSearchParams(url.slice(1)));
    const port = await listen({ limiter, domain: 'd', entries, ...options }, handle);
    const get = async (query = '', signal) => {
      const response = await fetch(`http://127.0.0.1:${port}/?${query}`, { signal });
      const headers = [...response.headers].filter(([name]) => /^(ratelimit|retry)/.test(name));
      return {
        status: response.status,
        body: await response.text(),
        type: response.headers.get('content-type'),
        ...Object.fromEntries(headers),
      };
    };
    return Object.assign(get, { port });
  }

  test.each(['a limiter', 'a service that sends no headers'])(
    'with %s, it answers 429 with the headers',
    async (kind) => {
      const service = kind !== 'a limiter' && (await startWeir(RULES, { args: ['--warm-up', '0'] }));
      const get = await startApp(service ? { limiter: createClient({ address: service.grpc }) } : {});
      const limit = { 'ratelimit-limit': '2', 'ratelimit-reset': expect.stringMatching(/^3[56]\d\d$/) };
      expect(await get('key=a')).toEqual({
        status: 200,
        body: 'handled',
        type: null,
        ...limit,
        'ratelimit-remaining': '1',
      });
      await get('key=a');
      expect(await get('key=a')).toEqual({
        ...{ status: 429, body: 'Too Many Requests\n', type: 'text/plain; charset=utf-8' },
        ...{ ...limit, 'ratelimit-remaining': '0', 'retry-after': limit['ratelimit-reset'] },
      });
    },
  );

  test("a rule's own refusal is sent, and headers that are off stay off", async () => {
    const get = await startApp();
    expect(await get('secret=a')).toEqual({ status: 200, body: 'handled', type: null });
    expect(await get('secret=a')).toEqual({
      status: 429,
      body: '{"a":1}',
      type: expect.stringMatching(/^application\/json/),
    });
    expect(await (await startApp({ headers: false }))('key=a')).toEqual({ status: 200, body: 'handled', type: null });
  });

  test('a missing value is still limited, at its cost, and only an empty list passes with no limit', async () => {
    const statusesWith = async (entries) => {
      const get = await startApp({ entries, hits: async () => 2 });
      return [(await get()).status, (await get()).status];
    };
    expect(await statusesWith(async () => [{ other: 'a' }, { key: undefined }])).toEqual([200, 429]);
    expect(await statusesWith(() => [])).toEqual([200, 200]);
    expect(await statusesWith(() => ({ key: ['a', 'b'] }))).toEqual([400, 400]);
    expect(await statusesWith(() => Promise.reject('route'))).toEqual([500, 500]);
    for (const wrong of [undefined, 'alice', {}]) expect(await statusesWith(() => wrong)).toEqual([500, 500]);
  });

  test.each(['ends', 'is cut off'])('a hold is released when the response %s', async (how) => {
    const open = [];
    const get = await startApp({}, (response) => (open.push(response) > 1 ? response.end() : undefined));
    const leaving = new AbortController();
    const first = get('user=a', leaving.signal).catch(() => undefined);
    await until(() => open.length === 1);
    expect((await get('user=a')).status).toBe(429);
    if (how === 'ends') open[0].end();
    else leaving.abort();
    await first;
    await expect.poll(async () => (await get('user=a')).status).toBe(200);
  });

  test('the holds of pipelined requests are released when their connection closes', async () => {
    let handled = 0;
    const get = await startApp({}, (response) => (++handled > 3 ? response.end() : undefined));
    const socket = net.connect(get.port, '127.0.0.1');
    socket.write('GET /?job=a HTTP/1.1\r\nHost: x\r\n\r\n'.repeat(3));
    await until(() => handled === 3);
    socket.destroy();
    await expect.poll(async () => (await get('job=a'))['ratelimit-remaining']).toBe('2');
  });

  test('a client that leaves before the verdict keeps no hold, and its handler does not run', async () => {
    const leaving = new AbortController();
    let [handled, hasLeft] = [0, false];
    async function entries(request) {
      if (!leaving.signal.aborted) {
        leaving.abort();
        await new Promise((resolve) => request.socket.once('close', resolve));
        hasLeft = true;
      }
      return { user: 'a' };
    }
    const get = await startApp({ entries }, (response) => response.end(`${++handled}`));
    await get('', leaving.signal).catch(() => until(() => hasLeft));
    expect(await get()).toMatchObject({ status: 200, body: '1' });
  });

  test.each([
    ['throw', 500],
    ['allow', 200],
    ['deny', 503],
  ])('with no service and the failure mode %s, it answers %i', async (failureMode, status) => {
    const limiter = createClient({ address: `127.0.0.1:${await freePort()}`, failureMode, onError() {} });
    expect((await (await startApp({ limiter }))('key=a')).status).toBe(status);
  });

  test.each([
    [{ limiter: Promise.resolve() }, 'what createLimiter resolves to'],
    [{ hit: () => 2 }, 'did you mean "hits"?'],
    [{ hits: 2 }, 'hits must be a function'],
    [{ hook: 'onSend' }, 'hook'],
  ])('the option %o is an error at the start', async (option, message) => {
    const options = { limiter: { shouldRateLimit() {} }, domain: 'd', entries: () => [], ...option };
    await expect(async () => listen(options)).rejects.toThrow(message);
  });
});
