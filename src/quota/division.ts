// How one limit is divided among the buckets that count against it.
import { MAX_ASKING, type Asking, type Demand } from '../counters/demand.js';
import { atRate, forPeriod, PERIOD_SECONDS, type Allowance } from './assignment.js';
import { condense, fairShare, ROOM } from './fair-share.js';

/** One bucket's place at one limit. */
export interface Seat {
  /** Requests a second, passed or not. Infinity until that is known. */
  readonly demand: number;
  /** Undefined until it has been given one. */
  allowance: Allowance | undefined;
  /** The most hits that it can pass before its next report. 0 where only the rate is shared. */
  outstanding: number;
}

/** A newcomer's demand is not known, and more may follow before any reports. It gets this much of what is free. */
const NEWCOMER_SHARE = 1 / 3;
/** Of the hits that nobody wants, the rest stay free for newcomers and for rate limit calls. */
const SPARE_SHARE = 0.5;

export function demandOf(seats: readonly Seat[]): Demand {
  return {
    asking: condense(
      seats.map(({ demand }) => demand),
      MAX_ASKING,
    ),
    outstanding: seats.reduce((sum, { outstanding }) => sum + outstanding, 0),
    newcomers: seats.filter(({ allowance }) => allowance === undefined).length,
  };
}

function wantsOf(seats: readonly Seat[], others: Demand, wantOf: (demand: number) => number): Asking[] {
  return [...seats.map(({ demand }): Asking => [demand, 1]), ...others.asking].map(([demand, buckets]) => [
    wantOf(demand),
    buckets,
  ]);
}

/** For a short window: each seat gets a part of the rate. */
export function shareRate(seats: readonly Seat[], others: Demand, limit: number, windowMs: number): void {
  const perSecond = (1000 * limit) / windowMs;
  // Even an idle one gets a little, or its next request would be refused.
  const least = Math.min(1, perSecond / 100);
  const wantOf = (demand: number): number => demand * ROOM + least;
  const shareOf = fairShare(perSecond, wantsOf(seats, others, wantOf), 1);
  for (const seat of seats) seat.allowance = atRate(shareOf(wantOf(seat.demand)), windowMs);
}

/**
 * For a long window: the seats that have just `reported` get a part of the hits that are `left`. What the others hold
 * may already be spent, so it is not handed out again until they report.
 */
export function shareWhatIsLeft(
  seats: readonly Seat[],
  reported: ReadonlySet<Seat>,
  others: Demand,
  left: number,
): void {
  const wantOf = (demand: number): number => (demand * ROOM * PERIOD_SECONDS) / 0.8 + 1;
  const shareOf = fairShare(left, wantsOf(seats, others, wantOf), SPARE_SHARE);
  const held = seats.reduce((sum, seat) => sum + (reported.has(seat) ? 0 : seat.outstanding), others.outstanding);
  let free = Math.floor(Math.max(0, left - held) * (1 - NEWCOMER_SHARE) ** others.newcomers);

  for (const seat of seats
    .filter((each) => reported.has(each))
    .sort((a, b) => (a.demand < b.demand ? -1 : Number(a.demand > b.demand)))) {
    const want = wantOf(seat.demand);
    const isKnown = want < Infinity;
    seat.outstanding = Math.min(free, Math.ceil(isKnown ? shareOf(want) : NEWCOMER_SHARE * free));
    seat.allowance = forPeriod(seat.outstanding, isKnown && 2 * want > seat.outstanding);
    free -= seat.outstanding;
  }
  // Rate limit calls, or a lowered limit, may have taken what was handed out.
  for (const seat of seats)
    if (seat.outstanding > left && seat.allowance!.burst > 0) seat.allowance = forPeriod(left, true);
}
