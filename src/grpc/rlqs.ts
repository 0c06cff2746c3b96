import { status, type ServerDuplexStream } from '@grpc/grpc-js';
import type { Allowance } from '../quota/assignment.js';
import { MAX_STREAMS, type Quotas } from '../quota/quotas.js';
import type { Outlet, Subscriber } from '../quota/subscriber.js';
import { notProtobuf } from './fields.js';
import { domainOf, encodeActions, usagesOf, type Action } from './rlqs-messages.js';

type Call = ServerDuplexStream<Buffer, Buffer>;

const ACTIONS_PER_MESSAGE = 200;

/** One stream. While its Envoy does not read, it is not read from, and each bucket has one action waiting at most. */
class QuotaStream implements Outlet {
  readonly roomBytes: number;
  private readonly waiting = new Map<string, Allowance | undefined>();
  private subscriber: Subscriber | undefined;
  private flushPlanned = false;
  private reading = false;
  private ended = false;

  constructor(
    private readonly call: Call,
    private readonly quotas: Quotas,
    maxReportBytes: number,
  ) {
    // Envoy makes more buckets before it hears that they are abandoned.
    this.roomBytes = 0.75 * maxReportBytes;
    call.on('data', (report: Buffer) => void this.read(report));
    call.on('drain', () => this.flushSoon());
    call.on('end', () => this.flushSoon());
    for (const event of ['cancelled', 'error', 'close']) call.on(event, () => this.leave());
  }

  assign(id: string, allowance: Allowance | undefined): void {
    this.waiting.set(id, allowance);
    this.flushSoon();
  }

  abandon(id: string): void {
    this.assign(id, undefined);
  }

  end(): void {
    this.fail(status.UNAVAILABLE, 'the replica is stopping');
  }

  private async read(report: Buffer): Promise<void> {
    this.reading = true;
    this.call.pause();
    try {
      if (this.subscriber === undefined && !this.ended) this.subscribe(report);
      if (this.subscriber !== undefined) await this.quotas.report(this.subscriber, usagesOf(report));
    } catch (error) {
      this.fail(status.INVALID_ARGUMENT, notProtobuf(error));
    }
    this.reading = false;
    this.flushSoon();
  }

  private subscribe(report: Buffer): void {
    const domain = domainOf(report);
    if (domain === undefined) {
      const [usage] = usagesOf(report);
      if (usage !== undefined) this.fail(status.INVALID_ARGUMENT, "the stream's first report has no domain");
      return;
    }
    this.subscriber = this.quotas.subscribe(domain, this);
    if (this.subscriber === undefined) {
      this.fail(status.RESOURCE_EXHAUSTED, `the replica is stopping, or has its limit of ${MAX_STREAMS} quota streams`);
    }
  }

  private flushSoon(): void {
    if (this.flushPlanned) return;
    this.flushPlanned = true;
    setImmediate(() => this.flush());
  }

  private flush(): void {
    const { call, waiting } = this;
    this.flushPlanned = false;
    if (this.ended || call.writableNeedDrain) return;
    const actions: Action[] = [];
    for (const action of waiting) {
      waiting.delete(action[0]);
      if (actions.push(action) === ACTIONS_PER_MESSAGE) break;
    }
    if (actions.length > 0) call.write(encodeActions(actions));
    if (waiting.size > 0) return this.flushSoon();
    if (this.reading) return;
    if (!call.readableEnded) return void call.resume();
    this.leave();
    call.end();
  }

  private fail(code: status, details: string): void {
    if (!this.ended) this.call.emit('error', { code, details });
  }

  private leave(): void {
    this.ended = true;
    this.waiting.clear();
    if (this.subscriber) void this.quotas.unsubscribe(this.subscriber);
  }
}

export function streamRateLimitQuotas(quotas: Quotas, maxReportBytes: number): (call: Call) => void {
  return (call) => void new QuotaStream(call, quotas, maxReportBytes);
}
