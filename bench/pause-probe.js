// Loaded into weir by the benchmark. Each message gets the longest gap between two turns of the event loop since the
// last: by the clock, and in CPU time of all weir's threads. A virtual machine's host takes time from the first alone.
import { performance } from 'node:perf_hooks';
import { setInterval } from 'node:timers';

function now() {
  const { user, system } = process.cpuUsage();
  return { clockMs: performance.now(), cpuMs: (user + system) / 1000 };
}

let last = now();
let longest = { clockMs: 0, ownMs: 0 };
setInterval(() => {
  const before = last;
  last = now();
  const clockMs = last.clockMs - before.clockMs;
  longest.clockMs = Math.max(longest.clockMs, clockMs);
  // The kernel books a helper thread's time late, into a gap that it had no part in.
  longest.ownMs = Math.max(longest.ownMs, Math.min(clockMs, last.cpuMs - before.cpuMs));
}, 1).unref();

process.on('message', () => {
  process.send(longest);
  longest = { clockMs: 0, ownMs: 0 };
});
process.channel.unref();
