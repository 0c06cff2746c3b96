// weir's Prometheus metrics, which docs/metrics.md lists. No label value ever comes from a caller.
import { Registry } from 'prom-client';
import type { Deployment } from '../redis/deployments/deployment.js';
import type { Tiers } from '../counters/tiers.js';
import type { CallObserver } from '../limiter/call-options.js';
import type { RulesInForce } from '../limiter/rulebook/rules-in-force.js';
import type { Statistics } from '../limiter/operator/statistics.js';
import type { TrafficWarnings } from '../limiter/operator/warnings.js';
import type { Quotas } from '../quota/quotas.js';
import { addHistogram, Durations } from './histogram.js';
import { quotaSeries, watchQuotas } from './quota-metrics.js';
import { byName, ScrapedMetrics } from './scraped-metrics.js';
import { RedisMetrics } from './redis-metrics.js';
import { ruleSeries } from './rule-series.js';
import { watchRules } from './rules-metrics.js';

export interface Watched {
  readonly statistics: Statistics;
  readonly warnings: TrafficWarnings;
  readonly tiers: Tiers;
  readonly rules: RulesInForce;
  readonly overrides: { readonly size: number };
  readonly quotas: Quotas;
  readonly redis: Deployment | undefined;
}

export class Metrics {
  readonly redis = new RedisMetrics();
  private readonly registry = new Registry();
  readonly decisions = new Durations();
  private watched: Watched | undefined;

  readonly observer: CallObserver = (_call, _decision, elapsedMs) => this.decisions.record(elapsedMs);

  /** Yields all metrics in Prometheus's text format, in parts, so that a large scrape does not hold up calls. */
  async *text(): AsyncGenerator<string> {
    yield await this.registry.metrics();
    if (this.watched === undefined) return;
    yield* ruleSeries(this.watched.statistics);
    yield* quotaSeries(this.watched.quotas);
  }

  watchPort(
    grpc: {
      readonly connections: number;
      readonly transport: { openStreams: number; bufferedBytes: number | undefined };
    },
    tls: { lastReloadSuccessful: boolean; expiresAt: Date } | undefined,
  ): void {
    const scraped = new ScrapedMetrics(this.registry);
    scraped.addOne('weir_grpc_connections', 'Open connections to the gRPC port.', () => grpc.connections);
    const { transport } = grpc;
    scraped.addOne('weir_grpc_streams', 'Open streams on those connections.', () => transport.openStreams);
    scraped.add('weir_grpc_buffered_bytes', 'Memory that clients make the fast transport keep.', [], () =>
      transport.bufferedBytes === undefined ? [] : [[[], transport.bufferedBytes]],
    );
    if (tls === undefined) return;
    scraped.addOne('weir_tls_last_reload_successful', 'Whether the newest TLS files are in use.', () =>
      Number(tls.lastReloadSuccessful),
    );
    scraped.addOne(
      'weir_tls_certificate_expiry_timestamp_seconds',
      'When the certificate in use expires.',
      () => tls.expiresAt.getTime() / 1000,
    );
  }

  watch(watched: Watched, oldNames: boolean): void {
    const { statistics, warnings, tiers, rules, quotas, redis } = (this.watched = watched);
    const scraped = new ScrapedMetrics(this.registry);
    addHistogram(this.registry, 'weir_decision_duration_seconds', 'Time from a decoded call to its decision.', [
      [{}, this.decisions],
    ]);
    scraped.add('weir_calls_total', 'Calls, by result.', ['result'], () => byName(statistics.calls));
    scraped.addOne(
      'weir_unknown_domain_calls_total',
      'Calls for a domain with no rules.',
      () => statistics.unknownDomains,
    );
    scraped.add('weir_traffic_warnings_total', 'Causes for a warning.', ['kind'], () => byName(warnings.counts));
    scraped.add('weir_tickets_total', 'Tickets that were issued or came back.', ['event'], () =>
      byName(statistics.tickets),
    );

    scraped.addOne('weir_live_counters', 'Counters held in the process.', () => tiers.liveCounters);
    scraped.addOne('weir_evictions_total', 'Counters with usage that were evicted.', () => tiers.evictions);
    // promtool objects to the word "counter" in a metric's name, so this name is only for dashboards that still use it.
    if (oldNames) scraped.addOne('weir_counter_evictions_total', 'As weir_evictions_total.', () => tiers.evictions);
    scraped.addOne(
      'weir_sync_lag_seconds',
      'How long ago the oldest unconfirmed sync fell due.',
      () => tiers.syncLagMs / 1000,
    );
    scraped.addOne('weir_batched_waits_total', 'Batched calls that waited for Redis.', () => tiers.batchedWaits);
    scraped.addOne('weir_dropped_hits_total', 'Unsent hits for which there was no room.', () => tiers.droppedHits);

    this.redis.watch(scraped, redis);
    scraped.addOne('weir_charges_given_back_total', 'Charges undone, of refused calls.', () => tiers.givenBack);
    scraped.add('weir_store_fallbacks_total', 'Strict limits decided without Redis.', ['on_store_failure'], () =>
      byName(tiers.fallbacks),
    );
    scraped.add('weir_verdicts_without_redis_total', 'Calls that were decided without Redis.', ['cause'], () =>
      byName(statistics.verdictsWithoutRedis),
    );
    scraped.addOne('weir_late_answers_total', 'Answers that came after their deadline.', () => statistics.lateAnswers);
    scraped.addOne('weir_replicas', 'Replicas that share Redis, as this one knows.', () => tiers.replicas);

    scraped.addOne('weir_overrides', "Operators' overrides that are in force.", () => watched.overrides.size);
    watchRules(scraped, rules);
    watchQuotas(scraped, quotas);

    scraped.addOne('weir_process_resident_memory_bytes', 'Resident memory.', () => process.memoryUsage.rss());
    scraped.addOne('weir_process_cpu_seconds_total', 'User and system CPU time.', () => {
      const { user, system } = process.cpuUsage();
      return (user + system) / 1e6;
    });
  }
}
