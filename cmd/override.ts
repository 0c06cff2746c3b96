// `weir override`: changes one caller's limit for a while, blocks a caller, or lists or removes those overrides.
import type { Command } from 'commander';
import { formatSeconds } from '../src/base/time.js';
import type { OverridesAnswer } from '../src/http/overrides.js';
import type { OverrideReport } from '../src/limiter/overrides/admin.js';
import { showWord } from '../src/rules/describe.js';
import { insist } from '../src/settings/settings.js';
import { parseDescriptors } from './arguments.js';
import { addAdminCommand, askAdmin, callOf, fail, formatCaller, ownLimitOption, type AdminFlags } from './ask.js';

type TextFlag = 'requests' | 'burst' | 'for' | 'reason' | 'per' | 'window' | 'rule' | 'id';
type OverrideFlags = AdminFlags &
  Partial<Record<TextFlag, string> & Record<'block' | 'group' | 'list' | 'remove', boolean>>;

const EXAMPLES = [
  "--domain shop user=alice --requests 500 --for 2h --reason 'a launch'",
  '--domain shop user=mallory --block --for 1d',
  '--list',
  '--domain shop user=alice --remove',
];

export function describeOverride({ effect, secondsLeft, reason, orphaned }: OverrideReport): string {
  const note = orphaned ? ', but NOT IN FORCE, since its rule has gone or changed its labels' : '';
  return `${effect}, for ${formatSeconds(secondsLeft)} more${note}${reason && `; ${reason}`}`;
}

function linesOf({ overrides, warning }: OverridesAnswer, verb: string): string[] {
  const lines = overrides.map((each) => {
    const who = [each.caller && formatCaller(each.caller), (!each.caller || each.orphaned) && `id ${each.id}`]
      .filter(Boolean)
      .join('  ');
    return `${verb}${showWord(each.domain)}  ${who}  [${each.rule}]  ${describeOverride(each)}`;
  });
  return [...(lines.length > 0 ? lines : ['there are no overrides']), ...(warning ? [`warning: ${warning}`] : [])];
}

async function run(words: string[], flags: OverrideFlags): Promise<void> {
  const { list, remove, block, group, requests, burst, for: lasts, reason, per, window, rule, id, domain } = flags;
  const actions = [list, remove, block, requests].filter((each) => each !== undefined);
  insist(actions.length === 1, 'give one of --requests, --block, --remove and --list');
  if (list) {
    insist(words.length === 0, "--list takes no entries; for one caller's overrides, use weir read");
    const ofDomain = (answer: OverridesAnswer): OverridesAnswer => ({
      ...answer,
      overrides: answer.overrides.filter((each) => domain === undefined || each.domain === domain),
    });
    const answer = await askAdmin('/debug/overrides', undefined, flags, (shown) => linesOf(shown, ''), ofDomain);
    return answer?.warning ? fail('the list may be out of date') : undefined;
  }
  insist(
    id === undefined || (remove === true && words.length === 0),
    '--id goes with --remove, in place of the entries',
  );
  insist(id !== undefined || (domain !== undefined && words.length > 0), 'name the caller with --domain and key=value');
  insist(remove === true || lasts !== undefined, 'every override expires; say when with --for, such as --for 2h');
  const named = id === undefined ? { ...callOf(flags, parseDescriptors(words)), per, window, rule } : { id };
  const [path, body] = remove
    ? ['/remove', named]
    : ['', { ...named, requests, burst, block, group, for: lasts, reason }];
  await askAdmin<OverridesAnswer>(`/debug/overrides${path}`, body, flags, (answer) =>
    linesOf(answer, remove ? 'removed: ' : 'set: '),
  );
}

export function addOverride(program: Command): void {
  addAdminCommand(program, 'override', "change one caller's limit for a while, on every replica", EXAMPLES)
    .argument('[key=value...]', "the caller's descriptor")
    .option('--domain <name>', 'the domain of the call')
    .option('--requests <hits>', "the caller's limit, in place of the rule's")
    .option('--burst <hits>', "with that, a token bucket's size (default: in proportion)")
    .option('--block', 'refuse all its calls')
    .option('--for <duration>', 'how long the override lasts, such as 2h')
    .option('--reason <text>', 'why, for the list and the log')
    .option('--per <length>', 'which of several limits: a unit, a length such as 10s, or in-flight')
    .option('--window <kind>', 'which of several limits with one length')
    .option('--rule <name>', 'which of several rules that apply')
    .option('--group', 'go ahead although other callers share the counter')
    .addOption(ownLimitOption())
    .option('--remove', "end the caller's overrides, or the one that --per names")
    .option('--id <id>', 'with --remove, an id from the list')
    .option('--list', 'list the overrides in force')
    .action(run);
}
