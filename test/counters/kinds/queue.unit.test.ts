import fc from 'fast-check';
import { expect, test } from 'vitest';
import { addEntries } from '../../../src/counters/kinds/kind.js';
import { Queues } from '../../../src/counters/kinds/queue.js';
import { sliding } from '../../../src/counters/kinds/sliding.js';

const window = sliding.arithmeticOf({ lengthMs: 64_000 });
/** Turns the hits of each second into entries. */
const entriesOf = (hits) => hits.flatMap((each, second) => (each > 0 ? [1000 * second + 500, each] : []));
const hits = (most) => fc.array(fc.nat(most), { minLength: 20, maxLength: 20 });

test("a queue that keeps its start, and adds the rest, ends up with the store's entries", () => {
  const cases = [hits(3), hits(1), fc.nat(20), fc.nat(20_000)];
  const check = fc.property(...cases, (seen, others, othersFrom, nowMs) => {
    const queues = new Queues();
    const queue = queues.create();
    addEntries(window, queues, queue, entriesOf([...seen, 2]));
    window.expire(queues, queue, nowMs);
    const stored = entriesOf(seen.map((each, i) => each + (i >= othersFrom ? others[i] : 0)));
    addEntries(window, queues, queue, stored.slice(queues.keepCommonStart(queue, stored, nowMs)));
    window.expire(queues, queue, nowMs);
    const live = stored.filter((_, at) => stored[at - (at % 2)] > nowMs);
    expect(queues.entries(queue)).toEqual(live);
    expect(queues.total(queue)).toBe(live.reduce((sum, each, at) => sum + (at % 2) * each, 0));
  });
  fc.assert(check, { seed: 19, numRuns: 500 });
});

test('only the entries from the first difference on are added again', () => {
  const queues = new Queues();
  const queue = queues.create();
  addEntries(window, queues, queue, entriesOf([1, 2, 3, 4, 5]));
  expect(queues.keepCommonStart(queue, entriesOf([1, 2, 3, 9, 5, 1]), 0)).toBe(6);
  expect(queues.keepCommonStart(queue, entriesOf([7, 2, 3]), 0)).toBe(0);
});
