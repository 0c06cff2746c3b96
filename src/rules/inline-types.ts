// The public types of rules that a program gives as an object. They mirror a rule file in weir's own format, and a test
// holds them to the JSON Schema.

type OneOrMore<Item> = Item | readonly Item[];

/** A length of time, such as `10s`, `1m30s` or `7d`. */
type Length = string;

/** A condition on one of a descriptor's entries. With only a `key`, each value has its own counter. */
export interface RuleLabel {
  readonly key: string;
  /** The value that the entry must have. */
  readonly value?: string;
  /** A pattern for the whole value, in which `*` is any run of characters. */
  readonly glob?: string;
  /** A pattern for the whole value, in RE2 syntax. */
  readonly regex?: string;
  /** A range of IPv4 or IPv6 addresses, or a list of ranges. */
  readonly cidr?: OneOrMore<string>;
  /** Steps that change the value before it is matched and counted. */
  readonly tidy?: OneOrMore<'lowercase' | 'no-query' | 'first-hop' | 'last-hop'>;
  /** All addresses with the same prefix of this length use one counter. */
  readonly subnet?: { readonly v4?: number; readonly v6?: number };
  /** If true, every matching value uses one counter. */
  readonly shared?: boolean;
}

type WindowLength =
  | { readonly unit: 'second' | 'minute' | 'hour' | 'day' | 'week' | 'month' | 'year'; readonly per?: never }
  | { readonly per: Length; readonly unit?: never };

type RateLimit = WindowLength & {
  /** The most hits in a window. 0 refuses all. */
  readonly requests: number;
  /** When a hit expires. The default is `sliding`. */
  readonly window?: 'sliding' | 'fixed' | 'calendar';
  /** The IANA zone of a calendar window. The default is UTC. */
  readonly timeZone?: string;
  /** Makes the limit a token bucket that holds this many hits. */
  readonly burst?: number;
};

interface InFlightLimit {
  /** The most hits that admitted calls may hold at once. */
  readonly inFlight: number;
  /** A hold that is not released lapses after this time. */
  readonly longest: Length;
}

export type RuleLimit = RateLimit | InFlightLimit;

export interface Rule {
  /** Is shown in answers and headers. */
  readonly name?: string;
  /** All must be among the descriptor's entries, in any order. */
  readonly labels?: readonly RuleLabel[];
  /** One limit, or a list of limits that must all hold. */
  readonly limit: OneOrMore<RuleLimit> | 'unlimited';
  /** -1 counts in the process, 0 (the default) in Redis, and a number of seconds syncs with Redis that often. */
  readonly syncRate?: number;
  /** With a positive `syncRate`: the share of the limit that a process may admit ahead of Redis. The default is 1%. */
  readonly maxDrift?: `${number}%`;
  /** Whether a refused call is charged. With the default, `admitted`, it is not. */
  readonly charge?: 'admitted' | 'always' | 'reported' | 'overflow';
  /** What to do without Redis. With the default, `local`, each process counts alone. */
  readonly onStoreFailure?: 'local' | 'share' | 'allow' | 'deny' | 'error';
  /** Counts, but refuses nothing: in place of the live rule (true), or next to it (`beside`). */
  readonly shadow?: boolean | 'beside';
  /** If false, the answer's headers say nothing of this rule. */
  readonly headers?: boolean;
  /** The names of rules that do not apply to a call that matches this one. */
  readonly replaces?: OneOrMore<string>;
  /** Each call with a cost of 0 holds this estimate until its ticket comes back. */
  readonly reserve?: { readonly hits: number; readonly longest: Length };
  /** Refuses a caller for a while, once it has been refused this often. */
  readonly ban?: { readonly after: number; readonly for: OneOrMore<Length> };
  /** What a caller is sent when this rule refuses it. */
  readonly refusal?: { readonly body: string; readonly contentType?: string };
}

/** The content of a rule file. */
export interface Rules {
  readonly domains: readonly { readonly domain: string; readonly rules: readonly Rule[] }[];
}
