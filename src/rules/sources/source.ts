import type { Mistake } from '../mistakes.js';
import type { RuleSet } from '../model.js';

export type LoadResult = { readonly ruleSet: RuleSet } | { readonly mistakes: readonly Mistake[] };

/** Somewhere that rules come from while weir runs. */
export interface RuleSource {
  /** The rules to start with. Throws a RulesError. */
  load(): Promise<RuleSet>;
  /** Calls `onChange` for every version after that one, good or bad, and waits for it before the next. */
  watch(onChange: (result: LoadResult) => Promise<void>): void;
  /** Reads again now, changed or not. */
  reload(): Promise<void>;
  close(): void;
}
