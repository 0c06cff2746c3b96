import { status } from '@grpc/grpc-js';
import type { Decider, Decision, Failure, Reply, Request } from '../limiter/call.js';
import { notProtobuf } from './fields.js';
import { decodeRequest } from './rls-request.js';
import { encodeResponse } from './rls-response.js';
import type { Answer, UnaryMethod } from './unary.js';

const CODES = {
  invalid: status.INVALID_ARGUMENT,
  unavailable: status.UNAVAILABLE,
  abandoned: status.DEADLINE_EXCEEDED,
} as const;

class RlsReply implements Reply {
  constructor(private readonly answer: Answer) {}

  get abandoned(): boolean {
    return this.answer.abandoned;
  }

  decided(decision: Decision): void {
    this.answer.send(encodeResponse(decision));
  }

  failed(failure: Failure, message: string): void {
    this.answer.fail(CODES[failure], message);
  }
}

export function shouldRateLimit(limiter: Decider): UnaryMethod {
  return (bytes, start, end, answer) => {
    let request: Request;
    try {
      request = decodeRequest(bytes, start, end);
    } catch (error) {
      limiter.countUnreadable();
      return answer.fail(status.INVALID_ARGUMENT, notProtobuf(error));
    }
    limiter.decide(request, new RlsReply(answer));
  };
}
