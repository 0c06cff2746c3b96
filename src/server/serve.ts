// Starts a replica that serves on its ports.
import { dialAddress, formatAddress, OFF, type ListenAddress } from '../settings/addresses.js';
import type { Settings } from '../settings/settings.js';
import { createLogger } from '../telemetry/log.js';
import type { RunningServer } from './options.js';
import { createPorts } from './ports.js';
import { startReplica } from './replica.js';
import { sourceOf } from './rule-source.js';
import { warmUp } from './warm-up/warm-up.js';

/** Environment variables that were meant as settings, but that weir does not read. They are logged at start-up. */
export interface UnreadVariables {
  /** The names of the variables that tune envoyproxy/ratelimit, and have no meaning in weir. */
  readonly ignored?: readonly string[];
  /** A warning for each variable or argument that is not taken as it stands, such as a misspelt setting. */
  readonly stray?: readonly string[];
}

export interface StartHooks {
  /** Is called when the code and the first rules have been loaded. */
  readonly onLoaded?: () => void;
  /** Cuts the warm-up short, for a replica that is to be closed anyway. */
  readonly stopping?: AbortSignal;
}

/** Starts a replica. Rejects with a RulesError or a SettingsError, and then leaves nothing running. */
export async function serve(
  settings: Settings,
  { ignored = [], stray = [] }: UnreadVariables = {},
  { onLoaded, stopping }: StartHooks = {},
): Promise<RunningServer> {
  const log = createLogger(settings);
  // These lines are written once, and say that a setting has no effect, so no log level hides them.
  const notices = log.child({}, { level: 'warn' });
  if (ignored.length > 0)
    notices.warn({ variables: ignored }, 'weir does not honour these variables, and ignores them');
  for (const warning of stray) notices.warn(warning);
  const source = await sourceOf(settings, log);
  const { engine, bound, close } = await startReplica(
    settings,
    source,
    log,
    (engine, readiness) => createPorts(settings, engine, readiness, stray, log, notices),
    { onLoaded, warmUp: (engine) => warmUp(settings, engine, log, stopping) },
  );

  if (!engine.redis) log.info('no Redis is configured, so every tier counts in this process');
  const { version, rules: loaded = [] } = engine.rules.ruleSet ?? {};
  const each = (format: (address: ListenAddress) => string): RunningServer['addresses'] =>
    Object.fromEntries(
      Object.entries(bound).map(([port, address]) => [port, address ? format(address) : OFF]),
    ) as RunningServer['addresses'];
  log.info({ ...each(formatAddress), transport: settings.grpcTransport, rules: loaded.length, version }, 'serving');
  return { addresses: each(dialAddress), reload: () => source.reload(), close };
}
