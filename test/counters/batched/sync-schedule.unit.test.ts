import { expect, test } from 'vitest';
import { SyncSchedule } from '../../../src/counters/batched/sync-schedule.js';

test('among many counters that are due, the lag runs from one that was parked long ago', () => {
  const schedule = new SyncSchedule(5000, { monotonicMs: () => 0, wallMs: () => 0 }, () => undefined);
  schedule.syncBy(1, 0, 100);
  schedule.park(1);
  for (let counter = 2; counter <= 5000; counter++) schedule.syncBy(counter, 0, 900 + counter);
  expect(schedule.dueSinceMs).toBe(100);
  schedule.unpark();
  expect([schedule.dueSinceMs, schedule.firstDue]).toEqual([100, 1]);
  schedule.remove(1);
  expect(schedule.dueSinceMs).toBe(902);
  schedule.stop();
});
