// A unary method as both transports see it: bytes in, bytes out.
import type { status } from '@grpc/grpc-js';
import protobuf from 'protobufjs/minimal.js';

/** Before each message on a gRPC stream: whether it is compressed (1 byte), and its length (4). */
export const PREFIX_BYTES = 5;

/** Gets exactly one call, now or later. */
export interface Answer {
  /** The message, with its prefix. */
  send(framed: Buffer): void;
  fail(code: status, message: string): void;
}

/** The request is `bytes` from `start` to `end`. */
export type UnaryMethod = (bytes: Buffer, start: number, end: number, answer: Answer) => void;

/** A writer that has left room for the prefix. */
export function startMessage(): protobuf.Writer {
  return protobuf.Writer.create().bool(false).fixed32(0);
}

export function finishMessage(writer: protobuf.Writer): Buffer {
  const framed = writer.finish() as Buffer;
  framed.writeUInt32BE(framed.length - PREFIX_BYTES, 1);
  return framed;
}
