import type { Load } from './load.js';
import type { Running, Service } from './services.js';

export interface Plan {
  /** What weir is compared with: the peers that were named, or else itself on grpc-js. */
  readonly others: readonly Service[];
  /** How long one measurement runs. */
  readonly seconds: number;
  readonly rounds: number;
  readonly chartFile: string | undefined;
}

export type Suite = (plan: Plan) => Promise<void>;

export const TIERS = ['strict', 'batched', 'memory'] as const;
export const CALLERS = 5000;
export const WARM_UP_SECONDS = 3;

/** A figure from a run that went wrong is worse than none. */
export function insist(holds: boolean, what: string): void {
  if (!holds) throw new Error(`a check of the benchmark failed: ${what}`);
}

/** weir answers without Redis when it must. A strict figure is only true if it never had to. */
export async function insistOnRedis(running: Running): Promise<void> {
  const fallbacks = await running.metric('weir_store_fallbacks_total{on_store_failure="local"}');
  insist(fallbacks === 0, `weir decided ${fallbacks} strict calls without Redis`);
}

export async function insistOnCounts(running: Running, load: Load): Promise<void> {
  insist(await load.wasCounted(), `${running.service.name} (${running.service.tier}) did not count every call`);
  if (running.service.name.startsWith('weir')) await insistOnRedis(running);
}
