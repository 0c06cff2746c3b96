// docs/reference.md lists these. Their labels come from the rules, never from callers.
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Store } from '../counters/store.js';
import type { Tiers } from '../counters/tiers.js';
import type { RulesInForce } from '../limiter/rules-in-force.js';
import type { Tally } from '../limiter/tally.js';

/** One bound is Envoy's default timeout. */
const BUCKETS_SECONDS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1];

type Sample = readonly [labelValues: readonly string[], value: number];

export interface Watched {
  readonly tally: Tally;
  readonly tiers: Tiers;
  readonly rules: RulesInForce;
  readonly store: Store | undefined;
}

function byName(counts: Readonly<Record<string, number>>): Sample[] {
  return Object.entries(counts).map(([name, count]) => [[name], count]);
}

function* decisions(tally: Tally): Generator<Sample> {
  for (const { domain, rule, tier, ok, overLimit, shadowOverLimit } of tally.rules.values()) {
    yield [[domain, rule, tier, 'ok'], ok];
    yield [[domain, rule, tier, 'over_limit'], overLimit];
    if (shadowOverLimit > 0) yield [[domain, rule, tier, 'shadow_over_limit'], shadowOverLimit];
  }
}

export class Metrics {
  readonly registry = new Registry();

  private readonly decisionSeconds = new Histogram({
    name: 'weir_decision_duration_seconds',
    help: 'Time from a decoded call to its decision, Redis included.',
    buckets: BUCKETS_SECONDS,
    registers: [this.registry],
  });
  private readonly redisSeconds = new Histogram({
    name: 'weir_redis_call_duration_seconds',
    help: 'Round trip of the Redis calls that succeeded.',
    labelNames: ['script'],
    buckets: BUCKETS_SECONDS,
    registers: [this.registry],
  });
  private readonly redisCalls = { decide: 0, sync: 0, probe: 0 };
  private readonly redisFailures = { ...this.redisCalls };

  readonly onDecided = (elapsedMs: number): void => this.decisionSeconds.observe(elapsedMs / 1000);

  readonly onRedisCall = (script: 'decide' | 'sync' | 'probe', elapsedMs: number, failed: boolean): void => {
    this.redisCalls[script]++;
    if (failed) this.redisFailures[script]++;
    else this.redisSeconds.observe({ script }, elapsedMs / 1000);
  };

  /** These are read from plain numbers at each scrape, so a call pays nothing for them. */
  watch({ tally, tiers, rules, store }: Watched): void {
    this.add('weir_calls_total', 'Calls, by result.', ['result'], () => byName(tally.calls));
    this.add('weir_decisions_total', 'Descriptors decided by a rule.', ['domain', 'rule', 'tier', 'verdict'], () =>
      decisions(tally),
    );
    this.add('weir_unmatched_descriptors_total', 'Descriptors that matched no rule.', ['domain'], () =>
      [...tally.unmatched].map(([domain, { count }]) => [[domain], count]),
    );
    this.addOne('weir_unknown_domain_calls_total', 'Calls for a domain with no rules.', () => tally.unknownDomains);

    this.addOne('weir_live_counters', 'Counters held in the process.', () => tiers.liveCounters);
    this.addOne('weir_counter_evictions_total', 'Counters with usage that were evicted.', () => tiers.evictions);
    this.addOne('weir_sync_lag_seconds', 'How overdue the next sync is.', () => tiers.syncLagMs / 1000);

    this.add('weir_redis_up', 'Whether Redis is available.', [], () => (store ? [[[], Number(store.available)]] : []));
    this.add('weir_redis_calls_total', 'Redis calls.', ['script'], () => byName(this.redisCalls));
    this.add('weir_redis_failures_total', 'Redis calls that failed.', ['script'], () => byName(this.redisFailures));
    this.add('weir_store_fallbacks_total', 'Strict limits decided without Redis.', ['on_store_failure'], () =>
      byName(tiers.fallbacks),
    );

    this.add('weir_rules', 'Rules in force.', ['version'], () => [
      [[rules.ruleSet.version], rules.ruleSet.rules.length],
    ]);
    this.add('weir_rules_reloads_total', 'Reloads, by result.', ['result'], () => byName(rules.reloads));
    this.addOne('weir_rules_last_reload_successful', 'Whether the newest rules are in force.', () =>
      Number(!rules.rejection),
    );

    this.addOne('weir_process_resident_memory_bytes', 'Resident memory.', () => process.memoryUsage.rss());
    this.addOne('weir_process_cpu_seconds_total', 'User and system CPU time.', () => {
      const { user, system } = process.cpuUsage();
      return (user + system) / 1e6;
    });
  }

  private addOne(name: string, help: string, read: () => number): void {
    this.add(name, help, [], () => [[[], read()]]);
  }

  /** A counter if the name ends in `_total`, else a gauge. */
  private add(name: string, help: string, labelNames: readonly string[], read: () => Iterable<Sample>): void {
    const collect = (): void => {
      metric.reset();
      // With no labels, a reset leaves a zero where there may be nothing to report.
      if (labelNames.length === 0) metric.remove();
      for (const [labelValues, value] of read()) metric.labels(...labelValues).inc(value);
    };
    const options = { name, help, labelNames, registers: [this.registry], collect };
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
  }
}
