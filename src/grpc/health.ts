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

/** grpc.health.v1. It says SERVING until `stopServing`. */
export class Health {
  private current = SERVING;
  /** With whether each asks about a name that is served. */
  private readonly watches = new Map<Watch, boolean>();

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
    call.write(known ? this.current : SERVICE_UNKNOWN);
    if (this.current === NOT_SERVING) return void call.end();
    this.watches.set(call, known);
    call.on('cancelled', () => this.watches.delete(call));
  };

  /** Watches end here, since they would otherwise hold the drain open. */
  stopServing(): void {
    this.current = NOT_SERVING;
    for (const [call, known] of this.watches) {
      if (known) call.write(NOT_SERVING);
      call.end();
    }
    this.watches.clear();
  }
}
