import type { RuleSet } from '../src/rules/model.js';
import { IMPORT_FLAGS } from '../src/settings/import-flags.js';
import { readFlags } from '../src/settings/settings.js';
import { layersOf } from './arguments.js';

/** Loads rules once, as the server would with these flags. Throws a RulesError. */
export async function loadRules(paths: readonly string[], flags: object): Promise<RuleSet> {
  const { FileSource } = await import('../src/rules/sources/file-source.js');
  const onSkipped = (file: string): void =>
    console.error(`${file}: passed over, since only .yaml, .yml, .json or no extension is read in a folder`);
  const ruleSet = await new FileSource(paths, readFlags(IMPORT_FLAGS, layersOf(flags)), onSkipped).load();
  for (const warning of ruleSet.warnings) console.error(`warning: ${warning}`);
  return ruleSet;
}
