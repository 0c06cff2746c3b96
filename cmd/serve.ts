// `weir` with no command: reads the settings, starts a replica and handles its signals.
import { basename, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { packageFile } from '../src/base/package-files.js';
import { suggest } from '../src/base/suggest.js';
import { quote } from '../src/base/text.js';
import type { RunningServer } from '../src/server/options.js';
import { collectGarbage, lowerHelperThreadPriority, tuneProcess } from '../src/server/tuning.js';
import { OFF } from '../src/settings/addresses.js';
import { FLAG_GROUPS } from '../src/settings/flags.js';
import { ignoredVariables } from '../src/settings/ratelimit/layer.js';
import { DEFAULT_RULES_FILE, readSettings, SettingsError, type Settings } from '../src/settings/settings.js';
import { strayVariables } from '../src/settings/stray-variables.js';
import { addFlags, layersOf, rulesFileOption, HAS_OWN_RULES, IS_RATELIMIT_COMPATIBLE } from './arguments.js';
import { print } from './output.js';

const EXAMPLES = fileURLToPath(packageFile('../rules'));

const HELP = `
With no --rules-file, ${DEFAULT_RULES_FILE} is read if it exists. Each flag is also read from WEIR_<FLAG> and
R8_<FLAG>, as in WEIR_REDIS_ADDRESS. With RUNTIME_ROOT or CONFIG_TYPE set, so are envoyproxy/ratelimit's variables.
SIGHUP reloads the rules; SIGTERM drains, flushes and exits.

Example:
  weir --rules-file rules/ --redis-address localhost:6379`;

const NO_RULES =
  'no rules were given: type weir --rules-file PATH, or weir --examples to try it; weir --help lists the commands';

function printWhatToTry({ addresses }: RunningServer): void {
  const script = process.argv[1]!;
  const weir = basename(script) === 'weir' ? 'weir' : `node ${relative('.', script)}`;
  const [flag, address] = addresses.grpc === OFF ? ['http', addresses.http] : ['grpc', addresses.grpc];
  const target = flag === 'grpc' && address === '127.0.0.1:8081' ? '' : ` --${flag}-addr ${address}`;
  print(`
The example rules are being served. A user gets 5 calls an hour, so in another terminal the sixth is refused:

  ${weir} call${target} --domain demo --count 6 user=alice
`);
}

/** Only the flags are named, because any other word may be a secret. */
function unknownArguments(args: readonly string[]): string {
  const shown = args.map((arg) => /^-[\w-]+/.exec(arg)?.[0].replace(/^-+/, '-') ?? '…');
  return `these arguments are ignored, as envoyproxy/ratelimit ignores them: ${shown.join(' ')}`;
}

async function run(settings: Settings, warnings: Iterable<string>): Promise<RunningServer> {
  tuneProcess();
  const ignored = IS_RATELIMIT_COMPATIBLE ? ignoredVariables(process.env) : [];
  const stray = [...strayVariables(process.env, settings), ...warnings];
  const stopping = new AbortController();
  const hooks = { onLoaded: collectGarbage, stopping: stopping.signal };
  const starting = import('../src/server/serve.js').then(({ serve }) => serve(settings, { ignored, stray }, hooks));
  // A signal that arrives during start-up is handled once start-up ends. The caller of `run` reports a failed start-up.
  const once = (act: (server: RunningServer) => Promise<void>) => (): void => void starting.then(act, () => undefined);
  const stop = once((server) => server.close());
  const reload = once((server) => server.reload());
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => stopping.abort()).on(signal, stop);
  process.on('SIGHUP', reload);
  // Until then, the warm-up wants the helper threads to compile as much as they can.
  return starting.finally(lowerHelperThreadPriority);
}

export function addServe(program: Command): void {
  program
    .description('A global rate limit service for Envoy. With no command, or with serve, it serves.')
    .addOption(rulesFileOption())
    .option('--examples', 'serve the example rules that come with weir, and print a command to try');
  for (const [heading, flags] of Object.entries(FLAG_GROUPS)) addFlags(program.optionsGroup(`${heading}:`), flags);
  program
    .addHelpText('after', HELP)
    .allowExcessArguments()
    .allowUnknownOption(IS_RATELIMIT_COMPATIBLE)
    .action(async (flags: { examples?: boolean; rulesFile?: string[] }) => {
      const [word] = program.args;
      const warnings = new Set<string>();
      if (word !== undefined && IS_RATELIMIT_COMPATIBLE) warnings.add(unknownArguments(program.args));
      else if (word !== undefined) {
        const commands = program.commands.map((command) => command.name());
        throw new SettingsError(`unknown command ${quote(word)}; ${suggest(word, commands)}`);
      }
      if (!HAS_OWN_RULES && !IS_RATELIMIT_COMPATIBLE && Object.keys(flags).length === 0)
        throw new SettingsError(NO_RULES);
      const examples = flags.examples && flags.rulesFile === undefined;
      const rulesFile = examples ? [relative('.', EXAMPLES) || '.'] : flags.rulesFile;
      const settings = readSettings(layersOf({ ...flags, rulesFile }, (warning) => warnings.add(warning)));
      const server = await run(settings, warnings);
      if (examples) printWhatToTry(server);
    });
}
