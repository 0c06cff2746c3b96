import { expect, test, vi } from 'vitest';
import { startServer } from '../../src/index.js';
import { Overload } from '../../src/limiter/overload.js';
import * as h2 from '../support/http2.js';
import { V3 } from '../support/protos.js';
import { perHour, request } from '../support/rules.js';
import { atEnd, until } from '../support/scope.js';
import { stubLoop } from '../support/simulated-loop.js';
import { rulesFile } from '../support/weir.js';

const CALLS = 200;

/**
 * Sends many calls in one write to a server in this process, so that the server reads them in one turn of the event
 * loop. The clock advances by `stepMs` each time it is read. Resolves to how many calls were decided and shed.
 */
async function sendBurst(stepMs, options, call = request({ user: 'a' })) {
  const server = await startServer({
    rulesFile: rulesFile([{ labels: { user: '' }, limit: perHour(1e6), syncRate: -1, charge: 'always' }]),
    ...{ grpcAddr: '127.0.0.1:0', httpAddr: '127.0.0.1:0', debugAddr: '127.0.0.1:0', logLevel: 'error' },
    ...options,
  });
  atEnd(() => server.close());
  const { frames, send } = h2.rawConnection(server.addresses.grpc);
  await send(h2.PREFACE, h2.settings());
  await until(() => frames.length > 0);

  const encode = h2.headerEncoder();
  const message = h2.grpcMessage(V3.requestSerialize(call));
  const calls = Array.from({ length: CALLS }, (_, index) => [
    h2.frame('HEADERS', h2.END_HEADERS, 2 * index + 1, encode(h2.grpcHeaders())),
    h2.frame('DATA', h2.END_STREAM, 2 * index + 1, message),
  ]);
  let nowMs = performance.now();
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => (nowMs += stepMs));
  atEnd(() => clock.mockRestore());
  await send(...calls.flat());
  await until(() => frames.filter(({ type, flags }) => type === 'HEADERS' && flags & h2.END_STREAM).length === CALLS);
  clock.mockRestore();

  const metrics = await (await fetch(`http://${server.addresses.debug}/metrics`)).text();
  return {
    decided: frames.filter(({ type }) => type === 'DATA').length,
    shed: Number(/^weir_calls_total\{result="shed"\} (\d+)/m.exec(metrics)[1]),
  };
}

test('a replica whose event loop stays busy answers the first calls, and sheds and counts the late ones', async () => {
  const { decided, shed } = await sendBurst(100);
  expect(decided).toBeGreaterThan(0);
  expect(shed).toBeGreaterThan(0);
  expect(decided + shed).toBe(CALLS);
});

test.each([
  ['that take no time', 0, {}],
  ['when shedding is off', 100, { shedLoad: false }],
])('a replica sheds none of a burst of calls %s', async (_, stepMs, options) => {
  expect(await sendBurst(stepMs, options)).toEqual({ decided: CALLS, shed: 0 });
});

/**
 * Runs an event loop on a fake clock for 300 turns of 1 ms, with no idle time. Then returns whether a call with a
 * timeout of 20 ms is shed when its connection has had unread bytes for `behindForMs`.
 */
function shedsAfterShortTurns(behindForMs) {
  const loop = { nowMs: 1, nodeTiming: { idleTime: 0 } };
  const immediates = [];
  const restore = stubLoop(loop, immediates);
  try {
    const overload = new Overload();
    // `Overload` does not read the clock for every call, so each turn makes several calls.
    const shedsAny = (sinceMs) => Array.from({ length: 20 }).some(() => overload.sheds(20, sinceMs));
    for (; loop.nowMs < 300; loop.nowMs++) {
      shedsAny(Infinity);
      for (const work of immediates.splice(0)) work();
    }
    return shedsAny(behindForMs === undefined ? Infinity : loop.nowMs - behindForMs);
  } finally {
    restore();
  }
}

test('though turns are short, a call is shed when its connection has been behind for over half its timeout', () => {
  expect([undefined, 9, 11].map(shedsAfterShortTurns)).toEqual([false, false, true]);
});

test.each([
  ['a cost', { ...request({ user: 'a' }), hitsAddend: 7 }],
  [
    "a descriptor's cost",
    { domain: 'd', descriptors: [{ entries: [{ key: 'user', value: 'a' }], hitsAddend: { value: 7 } }] },
  ],
  ['a refund', { domain: 'd', descriptors: [{ entries: [{ key: 'user', value: 'a' }], isNegativeHits: true }] }],
])('a replica whose event loop stays busy still counts every call with %s', async (_, call) => {
  expect(await sendBurst(100, {}, call)).toEqual({ decided: CALLS, shed: 0 });
});
