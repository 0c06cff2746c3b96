import type { Logger } from 'pino';
import { systemClock as clock } from '../base/clock.js';
import { counterName } from '../counters/counter-id.js';
import { HEARTBEAT_MS, type Deployment } from '../redis/deployments/deployment.js';
import { RedisDemandBoard } from '../redis/demand-board.js';
import type { Announcements } from '../redis/announcements.js';
import { Channels } from '../redis/channels.js';
import { RedisFleetLink } from '../redis/fleet-link.js';
import { RedisOverrideStore } from '../redis/override-store.js';
import { Resets } from '../redis/resets.js';
import { RedisStore } from '../redis/store.js';
import { Tiers } from '../counters/tiers.js';
import { Limiter } from '../limiter/limiter.js';
import { refusersOf } from '../limiter/answer/metadata.js';
import type { CallObserver } from '../limiter/call-options.js';
import { RulesInForce } from '../limiter/rulebook/rules-in-force.js';
import { Statistics } from '../limiter/operator/statistics.js';
import { Callers } from '../limiter/operator/callers.js';
import { Fleet } from '../limiter/operator/fleet.js';
import { History } from '../limiter/operator/history.js';
import { OverrideSync } from '../limiter/overrides/sync.js';
import { TrafficWarnings } from '../limiter/operator/warnings.js';
import { Quotas } from '../quota/quotas.js';
import { toText } from '../base/bytes.js';
import type { RuleSource } from '../rules/sources/source.js';
import { answerSettings, type Settings } from '../settings/settings.js';
import { Metrics } from '../telemetry/metrics.js';
import { HitStats } from '../telemetry/ratelimit/hit-stats.js';
import type { Tracing } from '../telemetry/tracing.js';
import { adminTokenOf, hasAdminToken } from './admin-token.js';
import { deploymentOf } from './redis.js';
import { startRatelimitMetrics, wantsRatelimitMetrics, type RatelimitMetrics } from './ratelimit-metrics.js';

/** The parts of a replica that its ports serve: the limiter, its rules and counters, and the telemetry. */
export interface Engine {
  readonly limiter: Limiter;
  /** `createEngine` loads no rules; `loadFirst` does. */
  readonly rules: RulesInForce;
  readonly quotas: Quotas;
  readonly tiers: Tiers;
  readonly statistics: Statistics;
  readonly warnings: TrafficWarnings;
  /** The Redis deployment, if any is configured. `createEngine` does not connect it. */
  readonly redis: Deployment | undefined;
  /** Returns another store on the same connections. */
  newStore(): RedisStore | undefined;
  readonly resets: Resets | undefined;
  readonly channels: Channels | undefined;
  readonly announcements: Announcements | undefined;
  readonly fleet: Fleet;
  readonly callers: Callers;
  /** `createEngine` does not start it. */
  readonly overrides: OverrideSync;
  readonly history: History;
  readonly tracing: Tracing | undefined;
  readonly metrics: Metrics;
  readonly ratelimitMetrics: RatelimitMetrics | undefined;
}

function refusalLogger({ shadowMode }: Settings, log: Logger): CallObserver {
  return ({ refused, request, applied }) => {
    if (refused)
      log.debug({ domain: toText(request.domain), ...refusersOf(applied, refused, shadowMode) }, 'call refused');
  };
}

export async function createEngine(settings: Settings, source: RuleSource, log: Logger): Promise<Engine> {
  const { maxCounters, syncBatchSize, redisKeyPrefix: keyPrefix, redisTimeout: timeoutMs } = settings;
  const metrics = new Metrics();
  const warnings = new TrafficWarnings(clock, log);
  const storeOptions = { keyPrefix, timeoutMs, heartbeatMs: HEARTBEAT_MS, clock, log, observer: metrics.redis };
  const redis = await deploymentOf(settings, storeOptions);
  const newStore = (): RedisStore | undefined => redis && new RedisStore(redis, storeOptions);
  const store = newStore();
  const tiers = new Tiers({
    store,
    clock,
    maxCounters,
    syncBatchSize,
    gatherMs: settings.gatherWait,
    onBound: (cause) => warnings.noteCause('bound', cause),
    onBan: (digest) => resets?.publishBan(digest),
  });
  const statistics = new Statistics();
  const hits = wantsRatelimitMetrics(settings) ? new HitStats(settings, statistics) : undefined;
  const channels = redis && new Channels(redis, storeOptions);
  const resets: Resets | undefined =
    channels &&
    new Resets(channels, keyPrefix, {
      reset(counters) {
        for (const counter of counters) tiers.inspection.forget(counter);
        log.info({ counters: counters.map(counterName) }, 'another replica reset counters');
      },
      banned: (digest) => tiers.keepers.bans.recheck(digest, clock.monotonicMs()),
    });
  const fleet = new Fleet(store && new RedisFleetLink(channels!, store.announcements, keyPrefix));
  const traces = settings.tracing ?? settings.tracingEndpoint !== undefined;
  const tracing = traces ? (await import('../telemetry/tracing.js')).startTracing(settings, log) : undefined;
  const observers = [metrics.observer];
  for (const each of [hits, tracing]) if (each) observers.push(each.observer);
  if (log.isLevelEnabled('debug')) observers.push(refusalLogger(settings, log));

  const limiter = new Limiter({ ...answerSettings(settings), tiers, statistics, warnings, clock, observers });
  const callers = new Callers(fleet, limiter.overrides, () => adminTokenOf(settings), clock, settings.shadowMode);
  if (hasAdminToken(settings)) observers.push(...callers.observers);
  const board = redis && new RedisDemandBoard(redis, storeOptions);
  const quotas = new Quotas({
    limiter,
    tiers,
    warnings,
    board,
    clock,
    shadowMode: settings.shadowMode,
    idleMs: settings.quotaIdleTimeout,
  });
  const rules = new RulesInForce(source, (next) => limiter.setRules(next).then(() => quotas.placeAll()), log);
  const overrides = new OverrideSync(
    limiter.overrides,
    redis && new RedisOverrideStore(redis, storeOptions),
    clock,
    log,
    () => {
      tiers.limitsChanged();
      void quotas.placeAll();
    },
  );
  metrics.watch(
    { statistics, warnings, tiers, rules, overrides: limiter.overrides, quotas, redis },
    settings.oldMetricNames,
  );
  const ratelimitMetrics =
    hits && startRatelimitMetrics(settings, { hits, statistics, rules, decisions: metrics.decisions }, log);
  return {
    limiter,
    rules,
    quotas,
    tiers,
    statistics,
    warnings,
    redis,
    newStore,
    channels,
    announcements: store?.announcements,
    resets,
    fleet,
    callers,
    overrides,
    history: new History(statistics, clock),
    tracing,
    metrics,
    ratelimitMetrics,
  };
}
