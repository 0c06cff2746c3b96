// A stand-in for Node's event loop and clock, in which time is a queue of events, so that a simulation never waits.
import { vi } from 'vitest';
import { START_MS } from './replica.js';

/** Replaces the global timers, until `vi.unstubAllGlobals` is called. Time moves one millisecond at a time. */
export function simulatedLoop() {
  const [queues, microtasks] = [[], []];
  let now = 0;
  const after = (ms, work) => (queues[now + ms] ??= []).push(work);
  const timerOf = (repeats) => (work, ms) => {
    const timer = { unref: () => timer };
    const tick = () => timer.stopped || (repeats && after(ms, tick), work());
    after(Math.max(1, Math.floor(ms)), tick);
    return timer;
  };
  const stop = (timer) => timer && (timer.stopped = true);
  vi.stubGlobal('queueMicrotask', (work) => microtasks.push(work));
  vi.stubGlobal('setImmediate', (work) => after(0, work));
  vi.stubGlobal('setInterval', timerOf(true)).stubGlobal('clearInterval', stop);
  vi.stubGlobal('setTimeout', timerOf(false)).stubGlobal('clearTimeout', stop);
  return {
    after,
    clock: { monotonicMs: () => START_MS + now, wallMs: () => START_MS + now },
    get elapsedMs() {
      return now;
    },
    run(untilMs) {
      for (; now < untilMs; now++) {
        for (const work of queues[now] ?? []) for (work(); microtasks.length > 0;) microtasks.shift()();
      }
    },
  };
}

/** Puts `loop` in place of the clock and timing of `performance`, and gathers immediates. Returns what undoes that. */
export function stubLoop(loop, immediates = []) {
  const own = (value) => ({ value, configurable: true });
  Object.defineProperties(performance, { now: own(() => loop.nowMs), nodeTiming: own(loop.nodeTiming) });
  vi.stubGlobal('setImmediate', (work) => immediates.push(work));
  return () => {
    delete performance.now;
    delete performance.nodeTiming;
    vi.unstubAllGlobals();
  };
}
