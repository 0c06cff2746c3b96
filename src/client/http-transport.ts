import { Agent, request as httpRequest, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { SHED } from '../limiter/call.js';
import { withCode } from './errors.js';
import type { ClientTransport, TransportError, WireResponse } from './transport.js';
import type { RateLimitErrorCode } from './types.js';

const NOT_CONNECTED = ['connect', 'getaddrinfo'];

function codeOf(status: number, body: string): RateLimitErrorCode {
  if (status === 400 || status === 413) return 'INVALID_REQUEST';
  if (status === 504) return 'TIMEOUT';
  if (status < 500) return 'BAD_RESPONSE';
  return body.includes(SHED) ? 'OVERLOADED' : 'UNAVAILABLE';
}

function parseAnswer(body: string): WireResponse | undefined {
  try {
    const answer = JSON.parse(body) as WireResponse;
    return typeof answer.overallCode === 'string' ? answer : undefined;
  } catch {
    return undefined;
  }
}

function unavailable(cause: NodeJS.ErrnoException): TransportError {
  // When a name has several addresses, Node gathers their errors into one that has no message.
  const { message, syscall = '' } = (
    cause instanceof AggregateError ? cause.errors[0] : cause
  ) as NodeJS.ErrnoException;
  return Object.assign(withCode('UNAVAILABLE', new Error(message, { cause })), {
    isUnsent: NOT_CONNECTED.includes(syscall),
  });
}

export function httpTransport(address: string): ClientTransport {
  const agent = new Agent({ keepAlive: true });
  async function post(body: string, signal: AbortSignal): Promise<[status: number, body: string]> {
    const options = { method: 'POST', headers: { 'content-type': 'application/json' }, agent, signal };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      httpRequest(`http://${address}/json`, options, resolve).on('error', reject).end(body);
    });
    return [response.statusCode!, await text(response)];
  }
  return {
    async send(request, { signal, timeoutMs }) {
      const [status, body] = await post(JSON.stringify(request), signal).catch((error: Error) => {
        throw signal.aborted ? withCode('TIMEOUT', new Error(`no answer within ${timeoutMs} ms`)) : unavailable(error);
      });
      const answer = status === 200 || status === 429 ? parseAnswer(body) : undefined;
      if (answer === undefined)
        throw withCode(codeOf(status, body), new Error(`HTTP ${status}: ${body.slice(0, 1000)}`));
      return answer;
    },
    connect: () => undefined,
    close: () => agent.destroy(),
  };
}
