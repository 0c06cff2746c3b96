import { TICKET_KEY } from '../rules/model.js';
import { withCode } from './errors.js';
import type { Client, RateLimitClient } from './types.js';

/** Makes the `release` method that goes with a `shouldRateLimit`. A ticket comes back as a descriptor of a call. */
export function releaseWith(call: Client['shouldRateLimit']): RateLimitClient['release'] {
  return async (given) => {
    if (typeof given?.domain !== 'string' || !['string', 'undefined'].includes(typeof given.ticket))
      throw withCode('INVALID_REQUEST', new TypeError("release takes { domain, ticket }, with an answer's ticket"));
    const { domain, ticket, descriptors = [] } = given;
    const all =
      ticket === undefined ? descriptors : [...descriptors, { entries: [{ key: TICKET_KEY, value: ticket }] }];
    if (all.length > 0) await call({ domain, descriptors: all });
  };
}
