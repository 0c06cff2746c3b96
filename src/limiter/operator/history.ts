// The last minute's passed and refused calls, second by second: of the replica, and of each rule that had any.
import type { Clock } from '../../base/clock.js';
import { inSlices } from '../../base/slices.js';
import type { RuleStatistics, Statistics } from './statistics.js';

export const HISTORY_SECONDS = 60;
/** The most rules whose history is kept at once. A rule's is dropped when it has been idle for the whole minute. */
const MAX_RULES = 2000;

/** Counts a second, oldest first. A shadow rule's refusals are those that it would have made. */
export interface Rates {
  readonly passed: readonly number[];
  readonly refused: readonly number[];
}

class Series {
  private readonly passed = new Float32Array(HISTORY_SECONDS);
  private readonly refused = new Float32Array(HISTORY_SECONDS);
  idleSamples = 0;

  add(sample: number, passed: number, refused: number): void {
    this.passed[sample % HISTORY_SECONDS] = passed;
    this.refused[sample % HISTORY_SECONDS] = refused;
    this.idleSamples = passed + refused > 0 ? 0 : this.idleSamples + 1;
  }

  rates(lastSample: number): Rates {
    const inOrder = (ring: Float32Array): number[] =>
      Array.from(ring, (_, i) => Math.round(10 * ring[(lastSample + 1 + i) % HISTORY_SECONDS]!) / 10);
    return { passed: inOrder(this.passed), refused: inOrder(this.refused) };
  }
}

export class History {
  private readonly calls = new Series();
  private readonly rules = new Map<RuleStatistics, Series>();
  private callsBefore = { passed: 0, refused: 0 };
  private samples = 0;
  private sampledAtMs: number;
  private readonly timer = setInterval(() => void this.sample(), 1000).unref();

  constructor(
    private readonly statistics: Statistics,
    private readonly clock: Clock,
  ) {
    this.sampledAtMs = clock.monotonicMs();
  }

  get ofCalls(): Rates {
    return this.calls.rates(this.samples);
  }

  /** Returns undefined for a rule that has been idle. */
  ofRule(key: string): Rates | undefined {
    const statistics = this.statistics.rules.get(key);
    return statistics && this.rules.get(statistics)?.rates(this.samples);
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private async sample(): Promise<void> {
    const nowMs = this.clock.monotonicMs();
    const [sample, perSecond] = [++this.samples, 1000 / Math.max(1, nowMs - this.sampledAtMs)];
    this.sampledAtMs = nowMs;
    const { ok, over_limit: refused, shadow_over_limit: wouldRefuse } = this.statistics.calls;
    const [before, passed] = [this.callsBefore, ok + wouldRefuse];
    this.calls.add(sample, perSecond * (passed - before.passed), perSecond * (refused - before.refused));
    this.callsBefore = { passed, refused };

    for await (const slice of inSlices(this.rules)) {
      for (const [rule, series] of slice)
        if (series.idleSamples >= HISTORY_SECONDS || !this.statistics.has(rule)) this.rules.delete(rule);
    }
    for await (const slice of inSlices(this.statistics.rules.values())) this.sampleRules(slice, sample, perSecond);
  }

  private sampleRules(rules: readonly RuleStatistics[], sample: number, perSecond: number): void {
    for (const rule of rules) {
      const over = rule.overLimit + rule.shadowOverLimit;
      const [newPassed, newRefused] = [rule.ok - rule.sampledOk, over - rule.sampledOver];
      rule.sampledOk = rule.ok;
      rule.sampledOver = over;
      if (newPassed + newRefused > 0 && this.rules.size < MAX_RULES && !this.rules.has(rule))
        this.rules.set(rule, new Series());
      this.rules.get(rule)?.add(sample, perSecond * newPassed, perSecond * newRefused);
    }
  }
}
