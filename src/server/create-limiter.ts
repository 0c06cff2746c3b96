import { resolve } from 'node:path';
import { readSettings, insist, valuesLayer } from '../settings/settings.js';
import type { Limiter } from '../client/types.js';
import { insistOnKnown } from './known-options.js';
import { UNSET_LIMITER_OPTIONS, type LimiterOptions } from './options.js';

/** The program's thread is not weir's to put to sleep or to warm up, and its output is not weir's to fill. */
const DEFAULTS = { responseHeaders: true, logLevel: 'warn', gatherWait: '0ms', warmUp: '0s', shedLoad: false };

/**
 * Starts weir's engine in this process, with no ports. Resolves once the rules are loaded and the first try at Redis
 * has ended. Rejects with an Error that names the cause, for a bad option or bad rules.
 */
export async function createLimiter(options: LimiterOptions): Promise<Limiter> {
  insistOnKnown(options, ['rules', 'rulesFile', ...Object.keys(UNSET_LIMITER_OPTIONS)]);
  const { rules, rulesFile } = options;
  insist((rules === undefined) !== (rulesFile === undefined), 'give either rules or rulesFile');
  // Inline rules get a path that is never read, so that the settings do not look for a file.
  const defaults = { ...DEFAULTS, rulesFile: rules === undefined ? undefined : '-' };
  const settings = readSettings([options, defaults].map((values) => valuesLayer(values, (key) => key)));
  // The import is dynamic, so that a program that wants only the client does not load the engine.
  const { startInProcess } = await import('./in-process.js');
  // The paths are made absolute, so that reloads go on if the program changes its working folder.
  return startInProcess({ ...settings, rulesFile: settings.rulesFile.map((path) => resolve(path)) }, rules);
}
