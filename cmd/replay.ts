// `weir replay`: shows what rules would have done to the traffic in access logs.
import type { Command } from 'commander';
import { UNIT_MS } from '../src/base/time.js';
import { toBytes } from '../src/base/bytes.js';
import type { Report } from '../src/replay/report.js';
import { ANSWER_FLAGS } from '../src/settings/answer-flags.js';
import { duration, flagName, text, wholeNumber, type Flag } from '../src/settings/flag.js';
import { IMPORT_FLAGS } from '../src/settings/import-flags.js';
import { insist, readFlags, readRulesPaths, valuesLayer } from '../src/settings/settings.js';
import { addFlags, layersOf, rulesFileOption } from './arguments.js';
import { loadRules } from './load-rules.js';
import { print, printError } from './output.js';

const HELP = `
It reads Envoy's and Istio's default text, Istio's and Envoy Gateway's JSON, and nginx's combined format, plain or gzip.
Several logs are merged by time. Each request is one call, with all the descriptors and a cost of 1.

In a descriptor, @field is client, method, path, host, user-agent, status, x-forwarded-for, or any key of a JSON line.
Other text is literal. A request that lacks a field goes without that descriptor.

Examples:
  weir replay --rules-file rules/ --domain shop --descriptor 'ip=@client,route=login' access.log*
  kubectl logs deploy/envoy | weir replay --rules-file new.yaml --against old.yaml --descriptor ip=@client`;

/** These are read from the command line alone, since a server's WEIR_MAX_COUNTERS is not meant for a replay. */
const REPLAY_FLAGS = {
  top: { takes: 'number', help: 'how many refused callers to list', schema: wholeNumber(0, 10_000), default: '5' },
  reorder: {
    takes: 'duration',
    help: 'how far out of order a line may be',
    schema: duration(0, 366 * UNIT_MS.day),
    default: '5m',
  },
  timeKey: {
    takes: 'key',
    help: "the key of a JSON line that has the request's time",
    schema: text,
    default: 'start_time',
  },
  maxCounters: {
    takes: 'number',
    help: 'the most counters in use at one time',
    schema: wholeNumber(1, 50_000_000),
    default: '10000000',
  },
} as const satisfies Record<string, Flag<unknown>>;

const VERDICT_FLAGS = { quotaMode: ANSWER_FLAGS.quotaMode };
/** This keeps the figures on callers within Node's usual heap. */
const MAX_CALLERS = 5_000_000;

interface Flags {
  readonly against?: string[];
  readonly domain?: string;
  readonly descriptor: string[];
  readonly json?: boolean;
  readonly html?: string;
  readonly strict?: boolean;
}

async function replayLogs(paths: readonly string[], flags: Flags): Promise<Report> {
  const { Descriptors } = await import('../src/replay/descriptors.js');
  const { openLogs, STANDARD_INPUT } = await import('../src/replay/logs/files.js');
  const { WAITING_LINES } = await import('../src/replay/logs/merge.js');
  const { ProgressLine } = await import('../src/replay/output/progress.js');
  const { replay } = await import('../src/replay/replay.js');
  const { tuneForReplay } = await import('../src/replay/tuning.js');

  insist(paths.length > 0 || !process.stdin.isTTY, 'no log was given: name files, or pipe one in');
  const { top, reorder, timeKey, maxCounters } = readFlags(REPLAY_FLAGS, [valuesLayer(flags, flagName)]);
  const { rulesFile, runtimeFolder } = readRulesPaths(layersOf(flags));
  const progress = process.stderr.isTTY ? new ProgressLine(process.stderr) : undefined;
  const options = {
    ...readFlags(VERDICT_FLAGS, layersOf(flags)),
    descriptors: new Descriptors(flags.descriptor),
    rules: await loadRules(rulesFile, flags, runtimeFolder),
    against: flags.against && (await loadRules(flags.against, flags)),
    domain: flags.domain,
    top,
    timeKey: toBytes(timeKey),
    maxCounters,
    maxCallers: MAX_CALLERS,
    waiting: { spanMs: reorder, ...WAITING_LINES },
    onProgress: progress?.show.bind(progress),
  };
  tuneForReplay();
  return replay(await openLogs(paths.length > 0 ? paths : [STANDARD_INPUT]), options).finally(() => progress?.clear());
}

async function run(paths: string[], flags: Flags): Promise<void> {
  const { ReplayError } = await import('../src/replay/error.js');
  const { checkPageFile, writePageFile } = await import('../src/replay/output/page-file.js');
  const { pageOf } = await import('../src/replay/output/page.js');
  const { textOf } = await import('../src/replay/output/text.js');
  try {
    if (flags.html !== undefined) await checkPageFile(flags.html);
    const report = await replayLogs(paths, flags);
    print(flags.json ? JSON.stringify(report) : textOf(report));
    for (const warning of report.warnings) printError(`warning: ${warning}`);
    if (flags.html !== undefined) await writePageFile(flags.html, pageOf(report));
    if (flags.strict && report.warnings.length > 0) process.exitCode = 1;
  } catch (error) {
    if (!(error instanceof ReplayError)) throw error;
    printError(`weir: ${error.message}`);
    process.exitCode = 1;
  }
}

function append(value: string, earlier: string[] | undefined): string[] {
  return [...(earlier ?? []), value];
}

export function addReplay(program: Command): void {
  const command = program
    .command('replay')
    .description('show what rules would have done to the traffic in access logs')
    .argument('[log...]', 'access logs, in any order; - or none for standard input')
    .addOption(rulesFileOption())
    .option('--against <path>', 'other rules, such as those in force, to show what changes; may be repeated', append)
    .option('--domain <name>', 'the domain of the calls (default: the only one that the rules have)')
    .requiredOption('--descriptor <entries>', 'key=@field or key=text, with commas between; may be repeated', append)
    .option('--json', 'print the report as one JSON object')
    .option('--html <file>', 'also write the report as one page with charts')
    .option('--strict', 'exit 1 if the report has warnings')
    .addHelpText('after', HELP)
    .action(run);
  addFlags(command, { ...REPLAY_FLAGS, ...VERDICT_FLAGS, ...IMPORT_FLAGS });
}
