// Loaded into weir by the benchmark. Each message gets the longest gap between two turns of the event loop since the
// last: by the clock, and in the CPU time of the process, which leaves out what the machine took for something else.
import { performance } from 'node:perf_hooks';
import { setInterval } from 'node:timers';

function now() {
  const { user, system } = process.cpuUsage();
  return { clockMs: performance.now(), cpuMs: (user + system) / 1000 };
}

let last = now();
let longest = { clockMs: 0, cpuMs: 0 };
setInterval(() => {
  const before = last;
  last = now();
  for (const key of ['clockMs', 'cpuMs']) longest[key] = Math.max(longest[key], last[key] - before[key]);
}, 1).unref();

process.on('message', () => {
  process.send(longest);
  longest = { clockMs: 0, cpuMs: 0 };
});
process.channel.unref();
