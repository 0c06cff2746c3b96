// Loaded into weir by the benchmark. Each message gets the longest gap between two turns of the event loop since the
// last: by the clock, and counting only the time that its thread ran or waited for the core. On a virtual machine, the
// difference is what the host took.
import { readFileSync } from 'node:fs';
import { performance } from 'node:perf_hooks';
import { setInterval } from 'node:timers';

function now() {
  const [ranNs, waitedNs] = readFileSync('/proc/thread-self/schedstat', 'latin1').split(' ').map(Number);
  return { clockMs: performance.now(), ownMs: (ranNs + waitedNs) / 1e6 };
}

let last = now();
let longest = { clockMs: 0, ownMs: 0 };
setInterval(() => {
  const before = last;
  last = now();
  for (const key of ['clockMs', 'ownMs']) longest[key] = Math.max(longest[key], last[key] - before[key]);
}, 1).unref();

process.on('message', () => {
  process.send(longest);
  longest = { clockMs: 0, ownMs: 0 };
});
process.channel.unref();
