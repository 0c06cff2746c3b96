import type { Command } from 'commander';
import { describeRules } from '../src/rules/describe.js';
import { IMPORT_FLAGS } from '../src/settings/import-flags.js';
import { addFlags } from './arguments.js';
import { loadRules } from './load-rules.js';

const HELP = `
The paths are checked together, as a server would load them. It exits 0 if they are valid, and 1 if not.

Example:
  weir check rules/`;

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function addCheck(program: Command): void {
  const command = program
    .command('check')
    .description('validate rule files, and print the rules as understood')
    .argument('<path...>', 'rule files or folders')
    .addHelpText('after', HELP)
    .action(async (paths: string[], flags: object) => {
      const ruleSet = await loadRules(paths, flags);
      const { rules, trees, files } = ruleSet;
      const domains = new Set([...trees.domains, ...rules.map(({ domain }) => domain)]);
      const summary = `${counted(rules.length, 'rule')} in ${counted(domains.size, 'domain')}`;
      for await (const part of describeRules(ruleSet)) process.stdout.write(part);
      console.log(`OK: ${summary}, from ${counted(files.length, 'file')}`);
    });
  addFlags(command, IMPORT_FLAGS);
}
