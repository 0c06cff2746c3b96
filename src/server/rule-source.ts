import type { Logger } from 'pino';
import type { RulesInForce } from '../limiter/rules-in-force.js';
import { RulesError } from '../rules/mistakes.js';
import { FileSource } from '../rules/sources/file-source.js';
import type { RuleSource } from '../rules/sources/source.js';
import { importSettings, type Settings } from '../settings/settings.js';

export function sourceOf(settings: Settings, log: Logger): RuleSource {
  return new FileSource(settings.rulesFile, importSettings(settings), (file) =>
    log.warn({ file }, 'passed over a file in a rules folder: only .yaml, .yml, .json or no extension is read'),
  );
}

/** Rejects with a RulesError, unless the replica may start without rules. */
export async function loadFirst(
  source: RuleSource,
  rules: RulesInForce,
  { startWithoutRules }: Settings,
): Promise<void> {
  try {
    await rules.start(await source.load());
  } catch (error) {
    if (!startWithoutRules || !(error instanceof RulesError)) throw error;
    await rules.update({ mistakes: error.mistakes });
  }
}
