// RateLimitResponse. A version 2 client skips the fields that only version 3 has.
import protobuf from 'protobufjs/minimal.js';
import type { CurrentLimit, Decision, Status } from '../limiter/call.js';
import { codeNumber, toUint32, unitNumber } from '../limiter/envoy-numbers.js';
import { DELIMITED, tagOf, VARINT } from './fields.js';
import { finishMessage, startMessage } from './unary.js';

type Writer = protobuf.Writer;

function number(writer: Writer, field: number, value: number): void {
  if (value !== 0) writer.uint32(tagOf(field, VARINT)).uint32(value);
}

function text(writer: Writer, field: number, value: string): void {
  if (value !== '') writer.uint32(tagOf(field, DELIMITED)).string(value);
}

/** Starts a nested message, which `ldelim` ends. */
function nest(writer: Writer, field: number): void {
  writer.uint32(tagOf(field, DELIMITED)).fork();
}

/** A rule's limit is the same object in every answer, so it is encoded once. */
const encodedLimits = new WeakMap<CurrentLimit, Uint8Array>();

function encodeLimit(limit: CurrentLimit): Uint8Array {
  let encoded = encodedLimits.get(limit);
  if (encoded === undefined) {
    const writer = protobuf.Writer.create();
    number(writer, 1, toUint32(limit.requests));
    number(writer, 2, unitNumber(limit.unit));
    text(writer, 3, limit.name);
    // A copy, since the writer's bytes are a view that would keep a pooled buffer alive.
    encodedLimits.set(limit, (encoded = new Uint8Array(writer.finish())));
  }
  return encoded;
}

function writeStatus(writer: Writer, { over, limit, remaining, resetSeconds }: Status): void {
  nest(writer, 2);
  number(writer, 1, codeNumber(over));
  if (limit !== undefined) writer.uint32(tagOf(2, DELIMITED)).bytes(encodeLimit(limit));
  number(writer, 3, toUint32(remaining));
  if (limit !== undefined) {
    nest(writer, 4);
    number(writer, 1, resetSeconds);
    writer.ldelim();
  }
  writer.ldelim();
}

/** As a google.protobuf.Struct whose values are lists of strings. */
function writeMetadata(writer: Writer, metadata: NonNullable<Decision['metadata']>): void {
  nest(writer, 6);
  for (const [key, values] of Object.entries(metadata)) {
    nest(writer, 1); // Struct.fields
    text(writer, 1, key);
    nest(writer, 2); // the entry's Value
    nest(writer, 6); // Value.list_value
    for (const value of values) {
      nest(writer, 1); // ListValue.values
      text(writer, 3, value); // Value.string_value
      writer.ldelim();
    }
    writer.ldelim().ldelim().ldelim();
  }
  writer.ldelim();
}

/** With the gRPC prefix. */
export function encodeResponse({ over, statuses, headers, metadata }: Decision): Buffer {
  const writer = startMessage();
  number(writer, 1, codeNumber(over));
  for (const status of statuses) writeStatus(writer, status);
  if (headers !== undefined) {
    for (const [name, value] of headers) {
      nest(writer, 3);
      text(writer, 1, name);
      text(writer, 2, value);
      writer.ldelim();
    }
  }
  if (metadata !== undefined) writeMetadata(writer, metadata);
  return finishMessage(writer);
}
