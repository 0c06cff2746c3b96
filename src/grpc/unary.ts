// A unary method as both transports see it: bytes in, bytes out.
import type { status } from '@grpc/grpc-js';

/** Before each message on a gRPC stream: whether it is compressed (1 byte), and its length (4). */
export const PREFIX_BYTES = 5;

/** Gets exactly one call, now or later. */
export interface Answer {
  /** Whether the client has reset the stream, or its deadline has passed. */
  readonly abandoned: boolean;
  /** 0 for none. */
  readonly timeoutMs: number;
  /** Since when its connection has had more to read than one turn takes in. Infinity if not, or not known. */
  readonly behindSinceMs: number;
  header(name: string): string | undefined;
  /** The message, with its prefix. The bytes may change once this returns. */
  send(framed: Uint8Array): void;
  fail(code: status, message: string): void;
}

/** The request is `bytes` from `start` to `end`. */
export type UnaryMethod = (bytes: Buffer, start: number, end: number, answer: Answer) => void;
