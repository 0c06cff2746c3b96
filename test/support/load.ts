import { until } from './scope.js';

/** Calls `once` over and over, this many at a time. `stop` resolves to what the calls gave. */
export function keepCalling(once, lanes = 4) {
  const results = [];
  let going = true;
  const running = Array.from({ length: lanes }, async () => {
    while (going) results.push(await once(results.length).catch((error) => error));
  });
  return {
    /** Waits for so many more. */
    more: (count, from = results.length) => until(() => results.length >= from + count),
    async stop() {
      going = false;
      await Promise.all(running);
      return results;
    },
  };
}
