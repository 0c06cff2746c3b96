import { TICKET_KEY } from '../rules/model.js';
import { withCode } from './errors.js';
import type { Client, RateLimitClient, RateLimitError, Release } from './types.js';

function isRelease(given: Partial<Release> | undefined): boolean {
  const { domain, ticket = '', descriptors = [], ...others } = given ?? {};
  return (
    typeof domain === 'string' &&
    typeof ticket === 'string' &&
    Array.isArray(descriptors) &&
    Object.keys(others).length === 0
  );
}

/** Makes the `release` method that goes with a `shouldRateLimit`. A ticket comes back as a descriptor of a call. */
export function releaseWith(call: Client['shouldRateLimit']): RateLimitClient['release'] {
  return async (given) => {
    if (!isRelease(given)) {
      const message =
        "release takes only a domain, an answer's ticket, and perhaps descriptors with their own hitsAddend";
      throw withCode('INVALID_REQUEST', new TypeError(message));
    }
    const { domain, ticket, descriptors: costs = [] } = given;
    const descriptors = ticket === undefined ? costs : [...costs, { entries: [{ key: TICKET_KEY, value: ticket }] }];
    if (descriptors.length === 0) return;
    if (costs.length > 0) return void (await call({ domain, descriptors }));
    // A ticket works only once, so it is safe to send again after a timeout. A client has then moved to its next address.
    const { error } = await call({ domain, descriptors }).catch((thrown: RateLimitError) => {
      if (thrown.code !== 'TIMEOUT') throw thrown;
      return { error: thrown };
    });
    if (error?.code === 'TIMEOUT') await call({ domain, descriptors });
  };
}
