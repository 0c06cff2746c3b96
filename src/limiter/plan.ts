// A rule, in the terms that the counters want. It is worked out once, so that a call does little.
import type { Policy } from '../counters/claim.js';
import { windowOf, type Window } from '../counters/window.js';
import type { Bytes, Entry } from '../rules/bytes.js';
import { titleOf } from '../rules/describe.js';
import type { Matcher } from '../rules/matching/matcher.js';
import { tierOf, type Charge, type Limit } from '../rules/model.js';
import { isCalendarLength, UNIT_MS, unitOf, type Unit } from '../rules/time.js';
import type { CurrentLimit } from './call.js';
import { descriptorDigest, ruleDigester } from './identity.js';
import type { RuleTally, Tally } from './tally.js';

export interface PlannedLimit extends CurrentLimit {
  readonly window: Window;
}

export interface Plan {
  readonly name: string;
  readonly limits: readonly PlannedLimit[];
  /** As the rule has them, for an override to take its window from. */
  readonly ruleLimits: readonly Limit[];
  readonly policy: Policy;
  readonly charge: Charge;
  readonly shadow: boolean;
  readonly replaces: readonly string[];
  readonly digest: (entries: readonly Entry[]) => string;
  readonly tally: RuleTally;
}

/** What metrics and metadata call the limit of a descriptor that matches no rule. */
export const OVERRIDE_TITLE = '(override)';

function planLimit(name: string, { requests, window, windowMs, timeZone }: Limit): PlannedLimit {
  return { name, requests, unit: unitOf(windowMs), encoded: undefined, window: windowOf(window, windowMs, timeZone) };
}

export function planRule(matcher: Matcher, tally: Tally): Plan {
  const { rule } = matcher;
  const { name, charge, shadow, replaces, maxDrift, onStoreFailure } = rule;
  const tier = tierOf(rule.syncRate);
  return {
    name,
    limits: rule.limits.map((limit) => planLimit(name, limit)),
    ruleLimits: rule.limits,
    policy: { tier, syncMs: Math.max(0, rule.syncRate * 1000), maxDrift, onStoreFailure },
    charge,
    shadow,
    replaces,
    digest: ruleDigester(matcher),
    tally: tally.ofRule(rule.domain, titleOf(rule), tier),
  };
}

/** For descriptors that bring their own limit and match no rule. */
export function planBareOverride(domain: Bytes, tally: RuleTally): Plan {
  return {
    name: '',
    limits: [],
    ruleLimits: [],
    policy: { tier: 'strict', syncMs: 0, maxDrift: 0, onStoreFailure: 'local' },
    charge: 'admitted',
    shadow: false,
    replaces: [],
    digest: (entries) => descriptorDigest(domain, entries),
    tally,
  };
}

/** An override keeps the window kind of the rule's limit of the same length, so usage carries over; else of its first. */
export function overriddenLimit({ name, ruleLimits }: Plan, requests: number, unit: Unit): PlannedLimit {
  const windowMs = UNIT_MS[unit];
  const like = ruleLimits.find((limit) => limit.windowMs === windowMs) ?? ruleLimits[0];
  const kind = like?.window ?? 'sliding';
  // The calendar has no hours or less. Fixed windows are the nearest thing.
  const window = kind === 'calendar' && !isCalendarLength(windowMs) ? 'fixed' : kind;
  return planLimit(name, { requests, window, windowMs, timeZone: like?.timeZone ?? 'UTC' });
}
