// The strict tier, whose claims are decided in the store while the call waits. A batched claim that is past its
// allowance comes this way too.
import type { Clock } from '../../base/clock.js';
import { listOfObjects } from '../../base/shapes.js';
import { ENFORCED, isOver, readOf, type Cause, type Claim, type PendingCall } from '../claim.js';
import { slotOfClaim, type Intent, type Slot, type Store } from '../store.js';
import type { Views } from '../views.js';
import { DueTimer } from './due-timer.js';
import type { Gathering } from './gathering.js';
import type { ShardRoundTrips } from './round-trips.js';
import { Request, StrictCall } from './strict-call.js';

/**
 * A batch of this many claims for each shard is sent without waiting for the end of the event loop's turn, so that Redis
 * works on the batch while this process reads its other sockets.
 */
const EARLY_CLAIMS = 16;
/** A call does not wait for longer behind a refund whose counter's flushes keep failing. */
const LONGEST_REFUND_WAIT_MS = 1000;

/** The claims of one call that are in one scope. */
type Part = readonly Claim[];

export interface StrictListener {
  /** Is called when the call need not or cannot wait any longer. Claims that got no answer are still `undecided`. */
  settle(call: PendingCall, asked: readonly Claim[], cause: Cause, nowMs: number): void;
  /** Is called instead of `settle` when the caller gives up before the call is sent to the store. */
  abandon(call: PendingCall, nowMs: number): void;
}

/**
 * Sends the calls of one turn of the event loop to the store together. The listener is told of each call once, at the
 * latest when the call is due. A call whose counters are in several scopes makes a request for each, so it may be
 * charged in one scope and refused in another. Those charges are then given back.
 */
export class StrictTier {
  /** How many charges have been given back. */
  givenBack = 0;
  /** How many requests are in flight that no call waits for. */
  lateRequests = 0;
  private readonly timer: DueTimer<StrictCall>;
  private calls = listOfObjects<StrictCall>();
  private claimCount = 0;
  private outbox = listOfObjects<Request>();
  private requestsInFlight = 0;
  private retryTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly roundTrips: ShardRoundTrips,
    private readonly views: Views,
    private readonly listener: StrictListener,
    private readonly gathering: Gathering | undefined,
  ) {
    this.timer = new DueTimer(clock, (call, nowMs) => this.stopWaiting(call, nowMs));
  }

  /** Returns why the store cannot answer the claim before its call is due, or undefined if it probably can. */
  whyNotAsk(claim: Claim, call: PendingCall, nowMs: number): Cause | undefined {
    const slot = this.slotOf(claim);
    if (!this.store.layout.reaches(slot)) return 'outage';
    const roundTrips = this.roundTrips.of(slot);
    const cause = roundTrips.whyTooSlow(call.dueAtMs - nowMs, nowMs);
    // A call that nobody waits for needs no verdict in time. It is dropped when it would be sent.
    if (cause === undefined || call.abandoned) return undefined;
    // While no call asks the shard, only a read that nobody waits for can show that it has become quick again.
    if (!roundTrips.isTiming) this.follow([[readOf(claim)]], 'decide', undefined, nowMs);
    return cause;
  }

  ask(call: PendingCall, claims: readonly Claim[], nowMs: number): void {
    const before = this.claimCount;
    const owner = new StrictCall(call, claims, nowMs);
    for (const claim of claims) {
      this.views.asked(claim, nowMs);
      if (this.views.refundAhead(claim, nowMs))
        owner.refundsAhead ??= claims.map((each) => this.views.refundAhead(each, nowMs));
    }
    this.calls.push(owner);
    this.claimCount += claims.length;
    const early = EARLY_CLAIMS * this.store.layout.shardCount;
    if (before < early && this.claimCount >= early) queueMicrotask(this.send);
    else if (before === 0) setImmediate(this.endTurn);
  }

  /**
   * Undoes the charges of a call that was refused or failed. Nothing waits for the store's reply. If the request fails,
   * the charges stay, which errs toward refusing.
   */
  giveBack(charged: readonly Claim[], nowMs: number): void {
    this.givenBack += charged.length;
    for (const claim of charged) this.views.givingBack(claim);
    this.follow(this.byScope(charged), 'give back', undefined, nowMs);
  }

  /**
   * A batch for several shards becomes a script for each, and a small script costs nearly as much as a large one. So
   * while the last batch is in flight, the next gathers more calls, for a millisecond at most.
   */
  private readonly endTurn = (): void => {
    if (this.requestsInFlight === 0 && this.gathering?.waits(this.calls.length)) setImmediate(this.endTurn);
    else if (this.requestsInFlight === 0 || this.store.layout.shardCount === 1) this.send();
    else if (this.calls.length > 0) this.retryTimer ??= setTimeout(this.retry, 1);
  };

  private readonly send = (): void => {
    const { calls } = this;
    const nowMs = this.clock.monotonicMs();
    this.gathering?.sent(calls.length);
    this.calls = [];
    this.claimCount = 0;
    for (const each of calls) {
      if (this.waitsForRefund(each, nowMs)) this.calls.push(each);
      // Any cost that a refusal would store, and any refund, must be counted even if nobody waits for the answer.
      else if (!each.call.abandoned || each.claims.some(({ mode }) => mode !== 'admitted')) this.start(each, nowMs);
      else {
        for (const claim of each.claims) this.views.stopAsking(claim);
        this.listener.abandon(each.call, nowMs);
      }
    }
    if (this.calls.length > 0) this.retryTimer ??= setTimeout(this.retry, 1);
    const requests = this.outbox;
    this.outbox = [];
    this.requestsInFlight += requests.length;
    for (const { claims } of requests) for (const claim of claims) this.views.sending(claim, nowMs);
    if (requests.length > 0) this.store.decide(requests);
  };

  private readonly retry = (): void => {
    this.retryTimer = undefined;
    this.send();
  };

  /** A refund stays unsent only while an earlier flush of its counter is in flight, so the wait is one round trip. */
  private waitsForRefund({ refundsAhead, claims, askedAtMs, dueAtMs }: StrictCall, nowMs: number): boolean {
    if (refundsAhead === undefined || nowMs + 1 >= Math.min(dueAtMs, askedAtMs + LONGEST_REFUND_WAIT_MS)) return false;
    return refundsAhead.some(
      (refund, i) => refund !== undefined && refund === this.views.refundAhead(claims[i]!, nowMs),
    );
  }

  /**
   * Makes a request for each of the call's scopes. They are asked in parallel, unless one is expected to refuse, in
   * which case that one is asked first. Otherwise refused calls would keep a shared counter in another scope full of
   * charges that have yet to be given back.
   */
  private start(owner: StrictCall, nowMs: number): void {
    const { call, claims } = owner;
    const intent = call.refused ? 'refused' : 'decide';
    if (owner.dueAtMs < Infinity) this.timer.add(owner, nowMs);
    if (claims.length === 1 || this.store.layout.oneScope) return this.enqueue(claims, intent, owner, nowMs);
    const parts = this.byScope(claims);
    const mayGiveBack = parts.length > 1 && claims.some(({ dependsOnVerdict }) => dependsOnVerdict);
    const first = mayGiveBack ? this.fullest(parts, nowMs) : undefined;
    if (first !== undefined) owner.later = parts.filter((part) => part !== first);
    for (const part of first ? [first] : parts) this.enqueue(part, intent, owner, nowMs);
  }

  private enqueue(claims: Part, intent: Intent, owner: StrictCall | undefined, nowMs: number): void {
    const roundTrips = this.roundTrips.of(this.slotOf(claims[0]!));
    const request = new Request(claims, intent, owner, roundTrips, nowMs, this.onAnswer);
    roundTrips.sent(request);
    this.outbox.push(request);
    if (owner === undefined) return void this.lateRequests++;
    request.previous = owner.lastRequest;
    owner.lastRequest = request;
    owner.unanswered++;
  }

  /** Sends requests that follow from an earlier answer, without waiting for the end of the event loop's turn. */
  private follow(parts: readonly Part[], intent: Intent, owner: StrictCall | undefined, nowMs: number): void {
    if (this.outbox.length === 0) queueMicrotask(this.send);
    for (const part of parts) this.enqueue(part, intent, owner, nowMs);
  }

  private readonly onAnswer = (request: Request, nowMs: number): void => {
    const { claims, intent, owner } = request;
    if (--this.requestsInFlight === 0 && this.calls.length > 0) setImmediate(this.endTurn);
    request.roundTrips.ended(request, claims[0]!.answer !== undefined, nowMs);
    if (owner === undefined || owner.isSettled) {
      this.lateRequests--;
      if (owner !== undefined) this.onLateAnswer(claims, nowMs);
      else if (intent === 'give back') for (const claim of claims) this.views.heard(claim, nowMs);
      return;
    }
    for (const claim of claims) {
      claim.takeVerdict();
      this.views.heard(claim, nowMs);
    }
    if (--owner.unanswered > 0) return;
    const { later, call } = owner;
    owner.later = undefined;
    if (later === undefined) return this.settle(owner, 'outage', nowMs);
    this.follow(later, isOver(claims, ENFORCED) || call.refused ? 'refused' : 'decide', owner, nowMs);
  };

  /** Makes the store's count agree with the verdict that the call was given without it. */
  private onLateAnswer(claims: readonly Claim[], nowMs: number): void {
    for (const claim of claims) this.views.heardLate(claim, nowMs);
    const overcharged = claims.filter(
      (claim) =>
        claim.isStopped && claim.chargedAtMs > 0 && !claim.isChargedAnyway(claim.isOpen && claim.outcome === 'over'),
    );
    if (overcharged.length > 0) this.giveBack(overcharged, nowMs);
  }

  private stopWaiting(owner: StrictCall, nowMs: number): void {
    for (let request = owner.lastRequest; request !== undefined; request = request.previous) {
      if (request.isAnswered) continue;
      this.lateRequests++;
      request.roundTrips.overdue(request);
      for (const claim of request.claims) claim.isLate = true;
    }
    for (const claim of owner.claims) this.views.stopAsking(claim);
    this.settle(owner, 'deadline', nowMs);
  }

  private settle(owner: StrictCall, cause: Cause, nowMs: number): void {
    owner.isSettled = true;
    this.timer.remove(owner);
    this.listener.settle(owner.call, owner.claims, cause, nowMs);
  }

  private slotOf(claim: Claim): Slot {
    return slotOfClaim(claim, this.store.layout);
  }

  private byScope(claims: readonly Claim[]): Part[] {
    // A call has few scopes, so a search of this list is quicker than a map.
    const scopes: unknown[] = [];
    const parts: Claim[][] = [];
    for (const claim of claims) {
      const scope = this.store.layout.scopeOf(this.slotOf(claim));
      const at = scopes.indexOf(scope);
      if (at >= 0) parts[at]!.push(claim);
      else parts[scopes.push(scope) - 1] = [claim];
    }
    return parts;
  }

  /** Returns the part with the enforced counter that is expected to refuse for longest, if any is. */
  private fullest(parts: readonly Part[], nowMs: number): Part | undefined {
    let fullest: Part | undefined;
    let longestMs = 0;
    for (const part of parts) {
      for (const claim of part) {
        const waitMs = claim.group === ENFORCED ? this.views.waitForRoomMs(claim, nowMs) : 0;
        if (waitMs > longestMs) [fullest, longestMs] = [part, waitMs];
      }
    }
    return fullest;
  }
}
