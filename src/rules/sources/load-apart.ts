import { fork, type ChildProcess } from 'node:child_process';
import { setPriority } from 'node:os';
import type { Mistake } from '../mistakes.js';
import type { Rule, RuleSet } from '../model.js';
import type { LoadResult } from './source.js';

export type LoaderMessage =
  { readonly slice: Rule[] } | { readonly rest: Omit<RuleSet, 'rules'> } | { readonly mistakes: readonly Mistake[] };

const LOADER_NICENESS = 10;

function startLoader(script: URL, signal: AbortSignal): ChildProcess {
  // Flags of the embedding program, such as --input-type, do not suit the loader.
  const loader = fork(script, {
    execArgv: ['--single-threaded-gc'],
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    signal,
  });
  try {
    if (loader.pid !== undefined) setPriority(loader.pid, LOADER_NICENESS);
  } catch {
    // It is at a lower priority already.
  }
  return loader;
}

/**
 * Loads rules in a process of their own. Parsing a large file takes seconds and much memory, and calls must be
 * answered whatever becomes of it. A thread would share V8's helper threads and the address space with them.
 * `script` calls `handOver`. It never rejects: a failure of the process is a mistake at `place`.
 */
export function loadApart(
  script: URL,
  job: readonly unknown[],
  place: string,
  signal: AbortSignal,
): Promise<LoadResult> {
  return new Promise<LoadResult>((resolve, reject) => {
    const loader = startLoader(script, signal);
    const rules: Rule[] = [];
    loader.on('error', reject);
    loader.on('close', (code, by) => reject(new Error(`the loading process ended with ${by ?? `code ${code}`}`)));
    loader.on('message', (message: LoaderMessage) => {
      if ('slice' in message) {
        rules.push(...message.slice);
        // Node would read all waiting messages in one turn of the event loop, so the next is asked for in the next.
        setImmediate(() => loader.send('more'));
      } else resolve('rest' in message ? { ruleSet: { ...message.rest, rules } } : message);
    });
    loader.send(job);
  }).catch((error: Error) => ({
    mistakes: [{ place, message: `cannot be loaded: ${error.message}` }],
  }));
}
