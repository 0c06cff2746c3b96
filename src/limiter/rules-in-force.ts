import type { Log } from '../counters/log.js';
import { formatMistake, type Mistake } from '../rules/mistakes.js';
import type { RuleSet } from '../rules/model.js';
import type { LoadResult } from '../rules/sources/source.js';
import type { Limiter } from './limiter.js';

/** One broken file can have a mistake on every line. */
const MAX_MISTAKES_SHOWN = 100;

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

  constructor(
    public ruleSet: RuleSet,
    private readonly limiter: Limiter,
    private readonly log: Log,
  ) {
    limiter.setRules(ruleSet.rules);
  }

  update(result: LoadResult): void {
    if ('ruleSet' in result) this.accept(result.ruleSet);
    else this.reject(result.mistakes);
  }

  private reject(all: readonly Mistake[]): void {
    const mistakes = all.slice(0, MAX_MISTAKES_SHOWN).map(formatMistake);
    const more = all.length - mistakes.length;
    if (more > 0) mistakes.push(`and ${more} more; weir check lists them all`);
    this.reloads.failure++;
    this.rejection = { at: new Date(), mistakes };
    this.log.warn({ mistakes, version: this.ruleSet.version }, 'rules rejected; the last good ones stay in force');
  }

  private accept(ruleSet: RuleSet): void {
    this.reloads.success++;
    this.limiter.setRules(ruleSet.rules);
    this.ruleSet = ruleSet;
    this.loadedAt = new Date();
    this.rejection = undefined;
    this.log.info({ version: ruleSet.version, rules: ruleSet.rules.length }, 'rules reloaded');
  }
}
