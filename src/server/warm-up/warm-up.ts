// Runs made-up calls before the ports open, so that V8 has compiled the path of a call when the first real one comes.
// The calls go to a limiter of their own, which shares only the connections to Redis with the real one.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { pino, type Logger } from 'pino';
import { systemClock as clock } from '../../base/clock.js';
import { Tiers } from '../../counters/tiers.js';
import { encodeRequest, LocalClient } from '../../grpc/fast/local-client.js';
import { CallFaults } from '../../grpc/transport.js';
import { Limiter } from '../../limiter/limiter.js';
import { Statistics } from '../../limiter/operator/statistics.js';
import { TrafficWarnings } from '../../limiter/operator/warnings.js';
import { Overload } from '../../limiter/overload.js';
import type { Rules } from '../../rules/model.js';
import { answerSettings, importSettings, type Settings } from '../../settings/settings.js';
import { Metrics } from '../../telemetry/metrics.js';
import { HitStats } from '../../telemetry/ratelimit/hit-stats.js';
import type { Engine } from '../engine.js';
import { wantsRatelimitMetrics } from '../ratelimit-metrics.js';
import { warmUpRules } from './rules.js';

const NEVER_REACHED = 1_000_000;
const CALLERS = 64;
/** With fewer calls, a busy first second has late answers. With more, weir would start more slowly for little gain. */
const CALLS = 5000;
/** How long the last calls may take to finish in Redis. */
const CLOSE_MS = 50;
const IDLE_CHECK_MS = 10;

interface Round {
  readonly limit: number;
  readonly timeoutMs: number;
  /** For each client, how many calls it sends in one write, in turn. The clients' calls overlap, as real ones do. */
  readonly writes: readonly (readonly number[])[];
  /** The clients repeat their writes until they have sent this many calls. */
  readonly calls?: number;
  /** How long each script is held back on its way to Redis. */
  readonly delayMs?: number;
  /** Whether late calls are shed at once, without a time of overload first. */
  readonly sheds?: boolean;
}

/**
 * V8 throws compiled code away when it meets a case that it has not seen. So the first rounds show it refusals,
 * overload, a Redis that is too slow, and calls that come one at a time.
 */
const ROUNDS: readonly Round[] = [
  { limit: 0, timeoutMs: 100, writes: [[1, 3, 16, 16]] },
  { limit: NEVER_REACHED, timeoutMs: 1, sheds: true, writes: [[1, 16, 1, 40, 3, 40]] },
  {
    limit: NEVER_REACHED,
    timeoutMs: 20,
    delayMs: 22,
    writes: [
      [130, 3],
      [16, 1, 16, 1, 16],
    ],
  },
  { limit: NEVER_REACHED, timeoutMs: 100, writes: [[1, 1, 1, 1, 1]] },
  {
    limit: NEVER_REACHED,
    timeoutMs: 100,
    calls: CALLS,
    writes: [
      [1, 1, 1, 1, 1, 3, 16, 16],
      [16, 5, 16],
    ],
  },
];

interface Scratch {
  readonly limiter: Limiter;
  readonly tiers: Tiers;
  readonly faults: CallFaults;
}

function scratchLimiter(settings: Settings, engine: Engine, { delayMs, sheds }: Round): Scratch {
  const log = pino({ enabled: false });
  const [statistics, warnings] = [new Statistics(), new TrafficWarnings(clock, log)];
  const { syncBatchSize, gatherWait: gatherMs } = settings;
  const store = engine.newStore();
  if (store && delayMs) {
    const decide = store.decide.bind(store);
    store.decide = (requests) => void setTimeout(decide, delayMs, requests);
  }
  const tiers = new Tiers({ store, clock, maxCounters: 1000, syncBatchSize, gatherMs, onBound() {} });
  const observers = [new Metrics().observer];
  if (wantsRatelimitMetrics(settings)) observers.push(new HitStats(settings, statistics).observer);
  const limiter = new Limiter(
    { ...answerSettings(settings), tiers, statistics, warnings, clock, observers },
    new Overload(sheds ? 0 : undefined),
  );
  return { limiter, tiers, faults: new CallFaults(warnings, statistics, log) };
}

/** Most requests have one descriptor with one entry. A few have more, and the values differ in length. */
function requestsFor({ rules }: Rules): Buffer[] {
  return Array.from({ length: CALLERS }, (_, i) => {
    const caller = randomUUID() + '.'.repeat(i);
    const more = i % 16 === 15 ? Array.from({ length: i >> 4 }, (_, n) => ({ path: '/', caller: caller + n })) : [];
    return encodeRequest(rules[i % rules.length]!.domain, [{ caller }, ...more]);
  });
}

async function run({ limiter, faults }: Scratch, rules: Rules, round: Round, goesOn: () => boolean): Promise<void> {
  await limiter.setRules(rules);
  const requests = requestsFor(rules);
  let sent = 0;
  const ends = await Promise.allSettled(
    round.writes.map(async (lengths) => {
      const client = await LocalClient.connect(limiter, faults, round.timeoutMs);
      try {
        do {
          for (const length of lengths) await client.call(Array.from({ length }, () => requests[sent++ % CALLERS]!));
        } while (sent < (round.calls ?? 0) && goesOn());
      } finally {
        client.close();
      }
    }),
  );
  for (const end of ends) if (end.status === 'rejected') throw end.reason;
}

/** Waits for V8's helper threads to compile what the calls have queued. They are done when the process uses little CPU. */
async function untilCompiled(goesOn: () => boolean): Promise<void> {
  for (let isBusy = true; isBusy && goesOn();) {
    const before = process.cpuUsage();
    await sleep(IDLE_CHECK_MS);
    const { user, system } = process.cpuUsage(before);
    isBusy = (user + system) / 1000 > IDLE_CHECK_MS / 3;
  }
}

/** Takes at most about `settings.warmUp`. A failure is only logged, since weir works without it. */
export async function warmUp(settings: Settings, engine: Engine, log: Logger, stopping?: AbortSignal): Promise<void> {
  if (settings.warmUp === 0) return;
  const untilMs = performance.now() + settings.warmUp;
  const goesOn = (): boolean => performance.now() < untilMs && !stopping?.aborted;
  const rulesWith = warmUpRules(engine.rules.ruleSet?.rules ?? [], importSettings(settings));
  // All the limiters are made before any call, as the real one was. Calls change how V8 lays out their objects, and the
  // compiled code must also accept objects from before that.
  const scratches = ROUNDS.map((round) => scratchLimiter(settings, engine, round));
  try {
    for (const [i, round] of ROUNDS.entries()) {
      if (goesOn()) await run(scratches[i]!, rulesWith(round.limit), round, goesOn);
    }
    await untilCompiled(goesOn);
  } catch (error) {
    log.warn({ cause: (error as Error).message }, 'could not warm up, so the first calls may be slow');
  } finally {
    await Promise.all(scratches.map(({ tiers }) => tiers.close(CLOSE_MS)));
  }
}
