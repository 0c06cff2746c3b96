// Plain numbers that the limiter adds to and the metrics read, so that a call touches no metrics client.
import type { Tier } from '../rules/model.js';

export class RuleTally {
  ok = 0;
  overLimit = 0;
  shadowOverLimit = 0;

  constructor(
    readonly domain: string,
    readonly rule: string,
    readonly tier: Tier,
  ) {}
}

export class Tally {
  readonly calls = { ok: 0, over_limit: 0, invalid: 0, unavailable: 0 };
  unknownDomains = 0;
  /** Descriptors that matched no rule, for each known domain. */
  readonly unmatched = new Map<string, { count: number }>();
  /** Rules with the same title share a tally. A rule gets one when it is first matched. */
  readonly rules = new Map<string, RuleTally>();

  ofRule(domain: string, rule: string, tier: Tier): RuleTally {
    const key = JSON.stringify([domain, rule, tier]);
    let tally = this.rules.get(key);
    if (!tally) this.rules.set(key, (tally = new RuleTally(domain, rule, tier)));
    return tally;
  }

  unmatchedIn(domain: string): { count: number } {
    let tally = this.unmatched.get(domain);
    if (!tally) this.unmatched.set(domain, (tally = { count: 0 }));
    return tally;
  }

  /** After a reload, drops the tallies of rules and domains that are gone. The others keep counting. */
  retain(hasDomain: (domain: string) => boolean, hasRule: (tally: RuleTally) => boolean): void {
    for (const domain of this.unmatched.keys()) if (!hasDomain(domain)) this.unmatched.delete(domain);
    for (const [key, tally] of this.rules) if (!hasRule(tally)) this.rules.delete(key);
  }
}
