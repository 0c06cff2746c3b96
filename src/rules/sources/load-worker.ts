// The thread that `loadOffThread` starts. It loads one listing and ends.
import { parentPort, workerData } from 'node:worker_threads';
import { RulesError } from '../mistakes.js';
import type { Listing } from './find-files.js';
import { loadFiles } from './load-files.js';
import type { LoadResult } from './source.js';

async function load(listing: Listing): Promise<LoadResult> {
  try {
    return { ruleSet: await loadFiles(listing) };
  } catch (error) {
    if (error instanceof RulesError) return { mistakes: error.mistakes };
    throw error;
  }
}

parentPort!.postMessage(await load(workerData as Listing));
