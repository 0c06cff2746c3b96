import { Worker } from 'node:worker_threads';
import type { Mistake } from '../mistakes.js';
import type { Rule, RuleSet } from '../model.js';
import type { Listing } from './find-files.js';
import type { LoadResult } from './source.js';

export type WorkerMessage =
  { readonly slice: string } | { readonly rest: Omit<RuleSet, 'rules'> } | { readonly mistakes: readonly Mistake[] };

/**
 * Loads rule files in a thread of their own. Parsing a large file takes seconds, during which calls must be answered,
 * and its garbage goes with the thread. Never rejects.
 */
export function loadOffThread(listing: Listing, signal: AbortSignal): Promise<LoadResult> {
  return new Promise((resolve) => {
    const fail = (why: string): void =>
      resolve({ mistakes: [{ place: listing.files.join(', '), message: `cannot be loaded: ${why}` }] });
    // Flags of the embedding program, such as --input-type, do not suit this thread.
    const worker = new Worker(new URL('./load-worker.js', import.meta.url), { workerData: listing, execArgv: [] });
    const stop = (): void => void worker.terminate();
    signal.addEventListener('abort', stop);
    const rules: Rule[] = [];
    worker.on('message', (message: WorkerMessage) => {
      if ('slice' in message) {
        rules.push(...(JSON.parse(message.slice) as Rule[]));
        // Node would read all waiting messages in one turn of the event loop, so the next is asked for in the next.
        setImmediate(() => worker.postMessage('more'));
      } else resolve('rest' in message ? { ruleSet: { ...message.rest, rules } } : message);
    });
    worker.once('error', (error) => fail(error.message));
    worker.once('exit', () => {
      signal.removeEventListener('abort', stop);
      fail('the loading thread was stopped');
    });
  });
}
