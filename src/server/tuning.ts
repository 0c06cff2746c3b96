// Settings of the whole process. The `weir` command makes them; `startServer` leaves its host program's alone.
import { readdirSync } from 'node:fs';
import { setPriority } from 'node:os';
import { setFlagsFromString } from 'node:v8';

const HELPER_NICENESS = 5;

/**
 * V8 compiles and marks garbage on four helper threads. When they share a core with the thread that answers calls, it
 * waits behind all four, for about as long as Envoy's timeout. Linux alone has a priority for each thread.
 */
function putHelperThreadsLast(): void {
  if (process.platform !== 'linux') return;
  try {
    for (const thread of readdirSync('/proc/self/task').map(Number)) {
      if (thread !== process.pid) setPriority(thread, HELPER_NICENESS);
    }
  } catch {
    // Without /proc, or at a lower priority already, weir runs as it is.
  }
}

/**
 * V8 reads each of these afresh whenever it needs it, so they can be set in a running process. That is not true of
 * every flag, and no promise of V8's: hence NEWEST_NODE_TRIED.
 */
const COLLECTOR_FLAGS = [
  // A minor collection takes as long as what survives it, and during a reload nearly all does. Keep them small.
  '--semi-space-growth-factor=1',
  // A small one gains nothing from helpers, and would wait for them.
  '--no-parallel-scavenge',
  // A batch that waits for Redis outlives a minor collection. V8 would conclude that such objects last, make them all
  // in the old space, and so need a full collection every second.
  '--no-allocation-site-pretenuring',
];
const NEWEST_NODE_TRIED = 24;

export function tuneProcess(): void {
  if (parseInt(process.versions.node, 10) > NEWEST_NODE_TRIED) return;
  for (const flag of COLLECTOR_FLAGS) setFlagsFromString(flag);
  putHelperThreadsLast();
}
