import { status, type ServerWritableStream } from '@grpc/grpc-js';
import { DELIMITED, FieldReader, notProtobuf, tagOf, VARINT } from './fields.js';
import type { UnaryMethod } from './unary.js';

const NAMES = ['', 'ratelimit'];

/** Each with the gRPC prefix. */
const [SERVING, NOT_SERVING, SERVICE_UNKNOWN] = [1, 2, 3].map((servingStatus) =>
  Buffer.of(0, 0, 0, 0, 2, tagOf(1, VARINT), servingStatus),
) as [Buffer, Buffer, Buffer];

function asksAboutUs(bytes: Buffer, start: number, end: number): boolean {
  const fields = new FieldReader(bytes, start, end);
  let service = '';
  for (let tag: number; (tag = fields.tag(end));) {
    if (tag === tagOf(1, DELIMITED)) service = fields.bytes(end);
    else fields.skip(tag);
  }
  return NAMES.includes(service);
}

type Watch = ServerWritableStream<Buffer, Buffer>;

const WATCH_EVERY_MS = 250;

/** grpc.health.v1. */
export class Health {
  /** With what each was last told. */
  private readonly watches = new Map<Watch, Buffer>();
  private timer: NodeJS.Timeout | undefined;
  private stopped = false;

  constructor(private readonly whyNotReady: () => string | undefined) {}

  private get current(): Buffer {
    return this.whyNotReady() === undefined ? SERVING : NOT_SERVING;
  }

  readonly check: UnaryMethod = (bytes, start, end, answer) => {
    let known: boolean;
    try {
      known = asksAboutUs(bytes, start, end);
    } catch (error) {
      return answer.fail(status.INVALID_ARGUMENT, notProtobuf(error));
    }
    if (known) answer.send(this.current);
    else answer.fail(status.NOT_FOUND, 'the service is not known; ask about "ratelimit" or the empty name');
  };

  readonly watch = (call: Watch): void => {
    let known: boolean;
    try {
      known = asksAboutUs(call.request, 0, call.request.length);
    } catch (error) {
      call.emit('error', { code: status.INVALID_ARGUMENT, details: notProtobuf(error) });
      return;
    }
    const first = known ? this.current : SERVICE_UNKNOWN;
    call.write(first);
    if (this.stopped) return void call.end();
    this.watches.set(call, first);
    call.on('cancelled', () => this.watches.delete(call));
    this.timer ??= setInterval(() => this.tell(), WATCH_EVERY_MS).unref();
  };

  /** For a drain, which watches would otherwise hold open. */
  endWatches(): void {
    this.stopped = true;
    clearInterval(this.timer);
    this.tell();
    for (const call of this.watches.keys()) call.end();
    this.watches.clear();
  }

  private tell(): void {
    const { current } = this;
    for (const [call, told] of this.watches) {
      if (told === SERVICE_UNKNOWN || told === current) continue;
      call.write(current);
      this.watches.set(call, current);
    }
  }
}
