// Turns settled claims into what the caller is told.
import type { Claim } from '../counters/claim.js';
import type { Decision, Status } from './call.js';
import type { Plan, PlannedLimit } from './plan.js';

/** What one descriptor asked of the counters: a claim for each limit. */
export interface Asked {
  readonly plan: Plan;
  readonly limits: readonly PlannedLimit[];
  readonly claims: readonly Claim[];
}

export interface Extras {
  readonly responseHeaders: boolean;
  readonly responseMetadata: boolean;
}

const NO_LIMIT: Status = { over: false, limit: undefined, remaining: 0, resetSeconds: 0 };
const UNLIMITED: Status = { ...NO_LIMIT, remaining: Infinity };

/** Rounds up, but not for the last bits of a floating-point difference. */
function wholeSeconds(ms: number): number {
  return Math.max(0, Math.ceil((ms - 0.001) / 1000));
}

/** The refusing claim with the longest wait, else the one with least remaining. */
function tells(claim: Claim, than: Claim): boolean {
  if (claim.outcome !== than.outcome) return claim.outcome === 'over';
  if (claim.outcome === 'over') return claim.waitMs > than.waitMs;
  return claim.limit - claim.usage < than.limit - than.usage;
}

function isOver({ claims }: Asked): boolean {
  return claims.some(({ outcome }) => outcome === 'over');
}

/** Also counts the verdict for the rule. */
function statusOf({ plan, limits, claims }: Asked): Status {
  if (claims.length === 0) {
    plan.tally.ok++;
    return UNLIMITED;
  }
  let shown = 0;
  for (let i = 1; i < claims.length; i++) if (tells(claims[i]!, claims[shown]!)) shown = i;
  const { outcome, limit, usage, waitMs } = claims[shown]!;
  if (outcome === 'unasked') return NO_LIMIT;

  if (outcome === 'within') plan.tally.ok++;
  else if (plan.shadow) plan.tally.shadowOverLimit++;
  else plan.tally.overLimit++;
  return {
    over: outcome === 'over' && !plan.shadow,
    limit: limits[shown],
    remaining: Math.max(0, limit - usage),
    // Room that is only held for other calls may be free at once, but a refusal never says "retry now".
    resetSeconds: Math.max(wholeSeconds(waitMs), outcome === 'over' ? 1 : 0),
  };
}

/** They describe the refusal with the longest wait, else the enforced limit with least remaining. */
function headersOf(asked: readonly (Asked | undefined)[], statuses: readonly Status[]): Decision['headers'] {
  const [shown] = statuses
    .filter(({ limit }, index) => limit !== undefined && !asked[index]!.plan.shadow)
    .sort(
      (a, b) =>
        Number(b.over) - Number(a.over) || (a.over ? b.resetSeconds - a.resetSeconds : a.remaining - b.remaining),
    );
  if (!shown) return undefined;
  const headers: [string, string][] = [
    ['RateLimit-Limit', `${shown.limit!.requests}`],
    ['RateLimit-Remaining', `${shown.remaining}`],
    ['RateLimit-Reset', `${shown.resetSeconds}`],
  ];
  if (shown.over) headers.push(['Retry-After', `${shown.resetSeconds}`]);
  return headers;
}

/** The rules that refuse the call, and the shadow ones that would. */
export function refusersOf(asked: readonly (Asked | undefined)[]): Decision['metadata'] {
  let metadata: Record<string, string[]> | undefined;
  for (const each of asked) {
    if (each === undefined || !isOver(each)) continue;
    const titles = ((metadata ??= {})[each.plan.shadow ? 'shadow_refused_by' : 'refused_by'] ??= []);
    if (!titles.includes(each.plan.tally.rule)) titles.push(each.plan.tally.rule);
  }
  return metadata;
}

/** `asked` has one item for each descriptor: undefined where no rule applies. */
export function decisionOf(asked: readonly (Asked | undefined)[], extras: Extras): Decision {
  const statuses = new Array<Status>(asked.length);
  let over = false;
  for (let i = 0; i < asked.length; i++) {
    const each = asked[i];
    over = (statuses[i] = each === undefined ? NO_LIMIT : statusOf(each)).over || over;
  }
  return {
    over,
    statuses,
    headers: extras.responseHeaders ? headersOf(asked, statuses) : undefined,
    metadata: extras.responseMetadata ? refusersOf(asked) : undefined,
  };
}
