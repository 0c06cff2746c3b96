// Tunes V8's garbage collector and compiler, and the priorities of its threads. These affect the whole process, so the `weir` command
// applies them and `startServer` does not.
import { readdirSync } from 'node:fs';
import { setPriority } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const HELPER_NICENESS = 5;

/**
 * Lowers the priority of every thread but the main thread, which answers calls. V8 compiles and marks garbage on four
 * helper threads. On a shared core, the main thread would wait behind all four, for about as long as Envoy's timeout.
 * Only Linux has a priority for each thread.
 */
export function lowerHelperThreadPriority(): void {
  if (process.platform !== 'linux') return;
  try {
    for (const thread of readdirSync('/proc/self/task').map(Number)) {
      if (thread !== process.pid) setPriority(thread, HELPER_NICENESS);
    }
  } catch {
    // If there is no /proc, or the threads already have a lower priority, the priorities stay as they are.
  }
}

/**
 * V8 reads each of these flags whenever it needs the value, so they can be set in a running process. V8 does not
 * promise that, so the flags are not set on a Node version newer than NEWEST_NODE_TRIED.
 */
const V8_FLAGS = [
  // A minor collection's pause grows with the objects that survive it, and during a reload nearly all survive. Keeping
  // the young generation small keeps the pauses short.
  '--semi-space-growth-factor=1',
  // A small minor collection gains nothing from helper threads, and would have to wait for them.
  '--no-parallel-scavenge',
  // A batch that waits for Redis outlives a minor collection. V8 would conclude that such objects are long-lived,
  // allocate them all in the old space, and so need a full collection every second.
  '--no-allocation-site-pretenuring',
  // V8 would let the heap grow fourfold between full collections, and so keep several old versions of large rules.
  '--heap-growing-percent=30',
  // With less inlining, a steady load costs a twentieth more CPU, but far less is left to compile in the first second.
  '--max-inlined-bytecode-size-cumulative=500',
];
const NEWEST_NODE_TRIED = 24;
const IS_TRIED = parseInt(process.versions.node, 10) <= NEWEST_NODE_TRIED;

export function tuneProcess(): void {
  if (IS_TRIED) for (const flag of V8_FLAGS) setFlagsFromString(flag);
}

/** Frees what the start has left behind, such as a parsed rule file. It stops the process, so it comes before any call. */
export function collectGarbage(): void {
  if (!IS_TRIED) return;
  setFlagsFromString('--expose-gc');
  (runInNewContext('gc') as () => void)();
}
