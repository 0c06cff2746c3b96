import type { Logger } from 'pino';
import { systemClock as clock } from '../counters/clock.js';
import { Breaker } from '../counters/redis/breaker.js';
import { RedisStore } from '../counters/redis/store.js';
import { Tiers } from '../counters/tiers.js';
import { Limiter } from '../limiter/limiter.js';
import { RulesInForce } from '../limiter/rules-in-force.js';
import { Tally } from '../limiter/tally.js';
import type { RuleSet } from '../rules/model.js';
import type { Settings } from '../settings/settings.js';
import type { Metrics } from '../telemetry/metrics.js';

/** All that lies behind the ports. */
export interface Engine {
  readonly limiter: Limiter;
  readonly rules: RulesInForce;
  readonly tiers: Tiers;
  /** Not connected yet. */
  readonly redis: Breaker | undefined;
}

function createBreaker(settings: Settings, metrics: Metrics, log: Logger): Breaker | undefined {
  const { redisAddress, redisDatabase, redisPassword, redisKeyPrefix, redisTimeout } = settings;
  if (redisAddress === undefined) return undefined;
  const { socket, username, password, database } = redisAddress;
  return new Breaker({
    target: { socket, username, password: redisPassword ?? password, database: redisDatabase ?? database ?? 0 },
    keyPrefix: redisKeyPrefix,
    timeoutMs: redisTimeout,
    clock,
    log: log.child({ redis: 'path' in socket ? socket.path : `${socket.host}:${socket.port}` }),
    onCall: metrics.onRedisCall,
  });
}

export async function createEngine(
  settings: Settings,
  ruleSet: RuleSet,
  metrics: Metrics,
  log: Logger,
): Promise<Engine> {
  const { maxCounters, syncBatchSize, responseHeaders, responseMetadata } = settings;
  const redis = createBreaker(settings, metrics, log);
  const store = redis && new RedisStore(redis, clock, log);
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
  metrics.watch({ tally, tiers, rules, store });
  return { limiter, rules, tiers, redis };
}
