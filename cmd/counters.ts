// `weir read` and `weir reset`: show a caller's counters, or empty them.
import type { Command } from 'commander';
import { groupBy } from '../src/base/group.js';
import { formatDuration, formatSeconds } from '../src/base/time.js';
import type { AdminReport, CounterReport, DescriptorReport } from '../src/limiter/operator/admin.js';
import { formatEntries, parseDescriptors, type TextEntry } from './arguments.js';
import { addAdminCommand, askAdmin, callOf, fail, formatCaller, ownLimitOption, type AdminFlags } from './ask.js';
import { describeOverride } from './override.js';

type Verb = 'read' | 'reset';

function usageOf({ usage, limit, window, windowMs, refill }: CounterReport): string {
  if (window === 'inFlight') return `${usage} of ${limit} in flight`;
  const per = `per ${formatDuration(windowMs)}`;
  return refill === undefined ? `${usage} of ${limit} ${per}` : `${usage} of a burst of ${limit} at ${refill} ${per}`;
}

function extrasOf({ held, reserve, ban }: CounterReport, verb: Verb): string {
  if (verb === 'reset')
    return `${held ? `; ${held} held, now released` : ''}${ban?.secondsLeft ? '; its ban is lifted' : ''}`;
  const banned = ban?.secondsLeft ? `; banned for ${formatSeconds(ban.secondsLeft)} more` : '';
  const refused = ban?.refusals ? `; ${ban.refusals} of ${ban.after} refusals toward a ban` : '';
  return `${held === undefined ? '' : `; ${held} held, and a check needs ${reserve}`}${banned || refused}`;
}

function lineOf(counter: CounterReport, verb: Verb): string {
  const { rule, shadow, tier, countedIn } = counter;
  const used = verb === 'read' ? `${usageOf(counter)} used` : `reset from ${usageOf(counter)}`;
  return `  ${rule}: ${used}${extrasOf(counter, verb)} (${shadow ? 'shadow, ' : ''}${tier}, in ${countedIn})`;
}

/** The heading names the counter's own entries, and the descriptor's keys that make no difference to it. */
function headingOf({ caller }: CounterReport, entries: readonly TextEntry[]): string {
  const others = entries.map(({ key }) => key).filter((key) => !caller.some((each) => each.key === key));
  return `${formatCaller(caller)}${others.length > 0 ? `, whatever its ${others.join(' or ')}` : ''}`;
}

function linesOf(
  { counters, overrides = [], cause }: DescriptorReport,
  entries: readonly TextEntry[],
  verb: Verb,
): string[] {
  const groups = [...groupBy(counters, (counter) => headingOf(counter, entries))];
  return [
    ...(counters.length === 0 ? [formatEntries(entries), `  has no counter: ${cause}`] : []),
    ...groups.flatMap(([heading, group]) => [heading, ...group.map((counter) => lineOf(counter, verb))]),
    ...overrides.map((each) => `  overridden: ${describeOverride(each)}`),
  ];
}

async function run(verb: Verb, words: string[], flags: AdminFlags): Promise<void> {
  const descriptors = parseDescriptors(words);
  const report = await askAdmin<AdminReport>(`/debug/counters/${verb}`, callOf(flags, descriptors), flags, (answer) => [
    ...answer.descriptors.flatMap((each, i) => linesOf(each, descriptors[i]!, verb)),
    ...(answer.warning ? [`warning: ${answer.warning}`] : []),
  ]);
  if (verb === 'reset' && report?.descriptors.every(({ counters }) => counters.length === 0)) fail('nothing was reset');
}

export function addCounters(program: Command): void {
  for (const [verb, description] of [
    ['read', "show a caller's usage, and charge nothing"],
    ['reset', 'free a caller, on every replica'],
  ] as const) {
    addAdminCommand(program, verb, description, ['--domain demo user=alice'])
      .argument('<key=value...>', "the descriptor's entries; a + on its own starts another descriptor")
      .requiredOption('--domain <name>', 'the domain of the call')
      .addOption(ownLimitOption())
      .action((words: string[], flags: AdminFlags) => run(verb, words, flags));
  }
}
