// The one rule model that every format compiles into. It is plain data, so that it can cross a thread boundary.

export interface Place {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

export type LabelKind = 'any' | 'exact' | 'glob' | 'regex' | 'cidr';

export interface Label {
  readonly key: string;
  readonly kind: LabelKind;
  /** The value or the pattern, as typed. Empty for `any`. */
  readonly text: string;
  /** Every matching value uses one counter. */
  readonly shared: boolean;
}

export type WindowKind = 'sliding' | 'fixed' | 'calendar';

export interface Limit {
  readonly requests: number;
  readonly window: WindowKind;
  /** For a calendar window, the nominal length of its unit. */
  readonly windowMs: number;
  readonly timeZone: string;
}

export type Tier = 'memory' | 'strict' | 'batched';
export type Charge = 'admitted' | 'always';
export type OnStoreFailure = 'local' | 'allow' | 'deny' | 'error';

export interface Rule {
  readonly domain: string;
  /** Empty when the rule has none. */
  readonly name: string;
  readonly labels: readonly Label[];
  /** All must hold. None means unlimited. */
  readonly limits: readonly Limit[];
  /** -1, 0, or seconds. */
  readonly syncRate: number;
  /** A fraction of the limit, from 0 to 1. */
  readonly maxDrift: number;
  readonly charge: Charge;
  readonly shadow: boolean;
  readonly replaces: readonly string[];
  readonly onStoreFailure: OnStoreFailure;
  readonly place: Place;
}

export interface RuleSet {
  /** In file order, which breaks ties between matches. */
  readonly rules: readonly Rule[];
  /** A digest of the sources' text: replicas with the same rules show the same version. */
  readonly version: string;
  readonly files: readonly string[];
}

export function tierOf(syncRate: number): Tier {
  if (syncRate === 0) return 'strict';
  return syncRate < 0 ? 'memory' : 'batched';
}
