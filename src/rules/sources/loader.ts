// The process that `loadApart` starts. It loads one listing, and hands the rules over a slice at a time.
import { once } from 'node:events';
import { RulesError } from '../mistakes.js';
import { inSlices } from '../slices.js';
import type { LoaderMessage } from './load-apart.js';
import { loadFiles } from './load-files.js';

/** One broken file can have a mistake on every line. */
const MAX_MISTAKES = 100;

// A SIGHUP to the whole process group asks for a reload, and must not end one.
process.on('SIGHUP', () => undefined);

const post = (message: LoaderMessage): void => void process.send!(message);

try {
  const [job] = (await once(process, 'message')) as [Parameters<typeof loadFiles>];
  const { rules, ...rest } = await loadFiles(...job);
  for await (const slice of inSlices(rules)) {
    post({ slice });
    await once(process, 'message');
  }
  post({ rest });
} catch (error) {
  if (!(error instanceof RulesError)) throw error;
  const mistakes = error.mistakes.slice(0, MAX_MISTAKES);
  const more = error.mistakes[MAX_MISTAKES];
  const message = `${error.mistakes.length - MAX_MISTAKES} more mistakes from here on; weir check lists them all`;
  post({ mistakes: more ? [...mistakes, { place: more.place, message }] : mistakes });
}
