import { describe, expect, test } from 'vitest';
import { Overload } from '../../src/limiter/overload.js';
import { atEnd } from '../support/scope.js';
import { stubLoop } from '../support/simulated-loop.js';

/**
 * Simulates an event loop on a fake clock, where calls arrive at `load(nowMs)` times its capacity. Shedding a call
 * costs a fifth of answering it. Returns each call's arrival time and latency, which is undefined for a shed call.
 */
function runLoop(load, untilMs, { timeoutMs = 20, pauseAtMs = Infinity } = {}) {
  const CALL_MS = 0.02;
  const loop = { nowMs: 1, nodeTiming: { idleTime: 0 } };
  const immediates = [];
  const restore = stubLoop(loop, immediates);
  const overload = new Overload();
  const calls = [];
  for (let dueAtMs = 1; dueAtMs < untilMs;) {
    if (dueAtMs > loop.nowMs && immediates.length === 0) {
      loop.nodeTiming.idleTime += dueAtMs - loop.nowMs;
      loop.nowMs = dueAtMs;
    }
    for (const polledAtMs = loop.nowMs; dueAtMs <= polledAtMs; dueAtMs += CALL_MS / load(dueAtMs)) {
      const shed = overload.sheds(timeoutMs, Infinity);
      loop.nowMs += shed ? CALL_MS / 5 : CALL_MS;
      calls.push({ atMs: dueAtMs, latencyMs: shed ? undefined : loop.nowMs - dueAtMs });
    }
    if (loop.nowMs > pauseAtMs) [loop.nowMs, pauseAtMs] = [loop.nowMs + 30, Infinity];
    loop.nowMs += 0.002;
    for (const work of immediates.splice(0)) work();
  }
  restore();
  return calls;
}

const shedOf = (calls) => calls.filter(({ latencyMs }) => latencyMs === undefined);

describe('the event loop', () => {
  test('at twice its capacity answers over half its capacity in time, none late, and recovers at once', () => {
    const calls = runLoop((nowMs) => (nowMs < 2000 ? 2 : 0.5), 3000);
    const during = calls.filter(({ atMs }) => atMs > 500 && atMs < 1500);
    expect(during.filter(({ latencyMs }) => latencyMs > 20)).toEqual([]);
    expect(during.length - shedOf(during).length).toBeGreaterThan(25_000);
    expect(shedOf(calls.filter(({ atMs }) => atMs > 2030))).toEqual([]);
  });

  test('takes other work between rare calls for no overload', () => {
    const loop = { nowMs: 1000, nodeTiming: { idleTime: 100 } };
    atEnd(stubLoop(loop));
    const overload = new Overload();
    const shedsAny = () => Array.from({ length: 20 }).some(() => overload.sheds(2, Infinity));
    const first = shedsAny();
    [loop.nowMs, loop.nodeTiming.idleTime] = [11_000, 9800];
    expect([first, shedsAny()]).toEqual([false, false]);
  });

  test.each([
    ['near its capacity', () => 0.9, {}],
    ['after a pause', () => 0.4, { pauseAtMs: 500 }],
    ['in a burst, for callers who wait', (nowMs) => (nowMs < 300 ? 2 : 0.1), { timeoutMs: 10_000 }],
  ])('sheds nothing %s', (_, load, options) => {
    expect(shedOf(runLoop(load, 1500, options))).toEqual([]);
  });
});
