// docs/reference.md lists these. Their labels come from the rules, never from callers.
import { Counter, Gauge, Registry } from 'prom-client';
import type { Store } from '../counters/store.js';
import type { Tiers } from '../counters/tiers.js';
import type { RulesInForce } from '../limiter/rules-in-force.js';
import type { Tally } from '../limiter/tally.js';
import { addHistogram, Durations } from './histogram.js';
import { ruleSeries } from './rule-series.js';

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

export class Metrics {
  private readonly registry = new Registry();
  private readonly decisions = new Durations();
  private readonly roundTrips = { decide: new Durations(), sync: new Durations(), probe: new Durations() };
  private readonly redisCalls = { decide: 0, sync: 0, probe: 0 };
  private readonly redisFailures = { ...this.redisCalls };
  private tally: Tally | undefined;

  readonly onDecided = (elapsedMs: number): void => this.decisions.record(elapsedMs);

  readonly onRedisCall = (script: 'decide' | 'sync' | 'probe', elapsedMs: number, failed: boolean): void => {
    this.redisCalls[script]++;
    if (failed) this.redisFailures[script]++;
    else this.roundTrips[script].record(elapsedMs);
  };

  /** Prometheus's text format, in parts. */
  async *text(): AsyncGenerator<string> {
    yield await this.registry.metrics();
    if (this.tally) yield* ruleSeries(this.tally);
  }

  /** These are read from plain numbers at each scrape, so a call pays nothing for them. */
  watch({ tally, tiers, rules, store }: Watched): void {
    this.tally = tally;
    addHistogram(this.registry, 'weir_decision_duration_seconds', 'Time from a decoded call to its decision.', [
      [{}, this.decisions],
    ]);
    addHistogram(
      this.registry,
      'weir_redis_call_duration_seconds',
      'Round trip of the Redis calls that succeeded.',
      Object.entries(this.roundTrips).map(([script, durations]) => [{ script }, durations]),
    );
    this.add('weir_calls_total', 'Calls, by result.', ['result'], () => byName(tally.calls));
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
