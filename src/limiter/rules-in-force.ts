import type { Log } from '../counters/log.js';
import { formatMistake } from '../rules/mistakes.js';
import type { RuleSet } from '../rules/model.js';
import type { LoadResult } from '../rules/sources/source.js';
import type { Limiter } from './limiter.js';

export interface Rejection {
  readonly at: Date;
  readonly mistakes: readonly string[];
}

/** Which rules the limiter has, and how the last reload went. A bad version leaves the last good one in force. */
export class RulesInForce {
  loadedAt = new Date();
  /** Set while the newest version is a bad one. */
  rejection: Rejection | undefined;
  readonly reloads = { success: 0, failure: 0 };

  private constructor(
    public ruleSet: RuleSet,
    private readonly limiter: Limiter,
    private readonly log: Log,
  ) {}

  static async start(ruleSet: RuleSet, limiter: Limiter, log: Log): Promise<RulesInForce> {
    await limiter.setRules(ruleSet.rules);
    return new RulesInForce(ruleSet, limiter, log);
  }

  async update(result: LoadResult): Promise<void> {
    if ('ruleSet' in result) await this.accept(result.ruleSet);
    else this.reject(result.mistakes.map(formatMistake));
  }

  private reject(mistakes: readonly string[]): void {
    this.reloads.failure++;
    this.rejection = { at: new Date(), mistakes };
    this.log.warn({ mistakes, version: this.ruleSet.version }, 'rules rejected; the last good ones stay in force');
  }

  private async accept(ruleSet: RuleSet): Promise<void> {
    await this.limiter.setRules(ruleSet.rules);
    this.reloads.success++;
    this.ruleSet = ruleSet;
    this.loadedAt = new Date();
    this.rejection = undefined;
    this.log.info({ version: ruleSet.version, rules: ruleSet.rules.length }, 'rules reloaded');
  }
}
