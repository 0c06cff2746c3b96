import type { Logger } from 'pino';
import { systemClock as clock } from '../counters/clock.js';
import type { Deployment } from '../counters/redis/deployment.js';
import { RedisStore } from '../counters/redis/store.js';
import { Tiers } from '../counters/tiers.js';
import { Limiter } from '../limiter/limiter.js';
import { RulesInForce } from '../limiter/rules-in-force.js';
import { Tally } from '../limiter/tally.js';
import type { RuleSet } from '../rules/model.js';
import type { Settings } from '../settings/settings.js';
import type { Metrics } from '../telemetry/metrics.js';
import { deploymentOf } from './redis.js';

/** All that lies behind the ports. */
export interface Engine {
  readonly limiter: Limiter;
  readonly rules: RulesInForce;
  readonly tiers: Tiers;
  /** Not connected yet. */
  readonly redis: Deployment | undefined;
}

export async function createEngine(
  settings: Settings,
  ruleSet: RuleSet,
  metrics: Metrics,
  log: Logger,
): Promise<Engine> {
  const { maxCounters, syncBatchSize, responseHeaders, responseMetadata } = settings;
  const { redisKeyPrefix: keyPrefix, redisTimeout: timeoutMs } = settings;
  const storeOptions = { keyPrefix, timeoutMs, clock, log, observer: metrics.redis };
  const redis = await deploymentOf(settings, storeOptions);
  const store = redis && new RedisStore(redis, storeOptions);
  const tiers = new Tiers({ store, clock, maxCounters, syncBatchSize });
  const tally = new Tally();
  const limiter = new Limiter({
    tiers,
    tally,
    clock,
    log,
    responseHeaders,
    responseMetadata,
    onDecided: metrics.onDecided,
    onRefused: log.isLevelEnabled('debug') ? (refusers) => log.debug(refusers, 'call refused') : undefined,
  });
  const rules = await RulesInForce.start(ruleSet, limiter, log);
  metrics.watch({ tally, tiers, rules, redis });
  return { limiter, rules, tiers, redis };
}
