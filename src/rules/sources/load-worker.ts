// The thread that `loadOffThread` starts. It loads one listing, and hands the rules over a slice at a time.
import { once } from 'node:events';
import { getPriority, setPriority } from 'node:os';
import { parentPort, workerData } from 'node:worker_threads';
import { RulesError } from '../mistakes.js';
import { inSlices } from '../slices.js';
import type { Listing } from './find-files.js';
import { loadFiles } from './load-files.js';
import type { WorkerMessage } from './load-off-thread.js';

/** One broken file can have a mistake on every line. */
const MAX_MISTAKES = 100;

// On Linux this is the priority of this thread alone, which lets calls go first when they share its core.
if (process.platform === 'linux') setPriority(Math.max(getPriority(), 7));

const port = parentPort!;
const post = (message: WorkerMessage): void => port.postMessage(message);

try {
  const { rules, ...rest } = await loadFiles(workerData as Listing);
  for await (const slice of inSlices(rules)) {
    // Parsed JSON takes less memory than a structured clone, since it shares short strings.
    post({ slice: JSON.stringify(slice) });
    await once(port, 'message');
  }
  post({ rest });
} catch (error) {
  if (!(error instanceof RulesError)) throw error;
  const mistakes = error.mistakes.slice(0, MAX_MISTAKES);
  const more = error.mistakes[MAX_MISTAKES];
  const message = `${error.mistakes.length - MAX_MISTAKES} more mistakes from here on; weir check lists them all`;
  post({ mistakes: more ? [...mistakes, { place: more.place, message }] : mistakes });
}
