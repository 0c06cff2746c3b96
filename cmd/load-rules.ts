import type { RuleSet } from '../src/rules/model.js';

/** Loads rules once, as the server would. Throws a RulesError. */
export async function loadRules(paths: readonly string[]): Promise<RuleSet> {
  const { FileSource } = await import('../src/rules/sources/file-source.js');
  const onSkipped = (file: string): void =>
    console.error(`${file}: passed over, since only .yaml, .yml, .json or no extension is read in a folder`);
  return new FileSource(paths, onSkipped).load();
}
