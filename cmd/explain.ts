import type { Command } from 'commander';
import { toBytes } from '../src/rules/bytes.js';
import { describeRuleAndPlace, titleOf } from '../src/rules/describe.js';
import type { Explanation } from '../src/rules/matching/explain.js';
import { quote, suggest } from '../src/rules/mistakes.js';
import type { Rule } from '../src/rules/model.js';
import { readRulesPaths } from '../src/settings/settings.js';
import { formatEntries, layersOf, parseDescriptors, rulesFileOption } from './arguments.js';
import { loadRules } from './load-rules.js';

const MAX_NEAR_SHOWN = 10;

const HELP = `
Example:
  weir explain --rules-file rules/ --domain accounts authenticated=True user_id=42`;

function linesOf({ match, near }: Explanation & { domainKnown: true }, matched: readonly Rule[]): string[] {
  const lines = [match ? `matches ${describeRuleAndPlace(match)}` : 'no rule matches, so there is no limit'];
  const replacer = match && matched.find(({ replaces }) => replaces.includes(match.name));
  if (replacer) lines.push(`  but in this call ${quote(titleOf(replacer))} replaces it`);
  for (const { rule, reasons } of near.slice(0, MAX_NEAR_SHOWN)) {
    lines.push(`not ${describeRuleAndPlace(rule)}`, ...reasons.map((reason) => `  ${reason}`));
  }
  if (near.length > MAX_NEAR_SHOWN) lines.push(`and ${near.length - MAX_NEAR_SHOWN} more that are near`);
  return lines;
}

async function run(words: string[], flags: { domain: string }): Promise<void> {
  const descriptors = parseDescriptors(words);
  const { rules } = await loadRules(readRulesPaths(layersOf(flags)));
  const { explain } = await import('../src/rules/matching/explain.js');
  const explanations = descriptors.map((entries) =>
    explain(
      rules,
      flags.domain,
      entries.map(({ key, value }) => ({ key: toBytes(key), value: toBytes(value) })),
    ),
  );
  const matched = explanations.flatMap((each) => (each.domainKnown && each.match) || []);
  for (const [index, explanation] of explanations.entries()) {
    if (!explanation.domainKnown) {
      const hint = suggest(flags.domain, explanation.domains);
      return console.log(`the domain ${quote(flags.domain)} has no rules, so there is no limit; ${hint}`);
    }
    console.log(formatEntries(descriptors[index]!));
    for (const line of linesOf(explanation, matched)) console.log(`  ${line}`);
  }
}

export function addExplain(program: Command): void {
  program
    .command('explain')
    .description('say which rule a descriptor matches, and why the near ones do not')
    .argument('<key=value...>', "the descriptor's entries; a + on its own starts another descriptor")
    .addOption(rulesFileOption())
    .requiredOption('--domain <name>', 'the domain of the call')
    .addHelpText('after', HELP)
    .action(run);
}
