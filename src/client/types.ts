// The public types of the client, which the limiter in a process shares.
export type RateLimitUnit = 'SECOND' | 'MINUTE' | 'HOUR' | 'DAY' | 'WEEK' | 'MONTH' | 'YEAR';

export interface RateLimitDescriptor {
  readonly entries: readonly { readonly key: string; readonly value: string }[];
  /** An override that takes the place of the matched rule's limits. Its window is `unitMultiplier` units long. */
  readonly limit?: { readonly requestsPerUnit: number; readonly unit: RateLimitUnit; readonly unitMultiplier?: number };
  /** This descriptor's cost in hits. A cost of 0 checks the limit without charging it. */
  readonly hitsAddend?: number;
  /** If true, the cost is refunded instead of charged. */
  readonly isNegativeHits?: boolean;
}

export interface RateLimitRequest {
  readonly domain: string;
  readonly descriptors: readonly RateLimitDescriptor[];
  /** The cost in hits of each descriptor that has no `hitsAddend` of its own. If absent or 0, the cost is 1. */
  readonly hitsAddend?: number;
}

export interface RateLimitStatus {
  readonly code: 'OK' | 'OVER_LIMIT';
  /** The limit that this status describes. It is absent when no counter was consulted. */
  readonly currentLimit?: {
    readonly name: string;
    readonly requestsPerUnit: number;
    readonly unit: RateLimitUnit | 'UNKNOWN';
    /** How many of the unit the window is long. It is absent for a window of one unit. */
    readonly unitMultiplier?: number;
  };
  readonly limitRemaining: number;
  /** On a refusal, this is the wait until the limit would let the same call pass. */
  readonly secondsUntilReset?: number;
}

export interface RateLimitResponse {
  readonly overallCode: 'OK' | 'OVER_LIMIT';
  /** There is one status for each descriptor, in the request's order. */
  readonly statuses: readonly RateLimitStatus[];
  /** The headers to send to the caller. A service has them only if it runs with `--response-headers`. */
  readonly headers?: Readonly<Record<string, string>>;
  /** The body to send with a refusal, if the rule has one. */
  readonly body?: string;
  /** Envoy's `dynamic_metadata`, such as `refused_by`. */
  readonly metadata?: Readonly<Record<string, unknown>>;
  /** Is set if the call took holds. Give it to `release` when the work has ended. */
  readonly ticket?: string;
  /** Is set if the call failed, so that the verdict is that of the client's `failureMode`. */
  readonly error?: RateLimitError;
}

/**
 * - `INVALID_REQUEST`: the request is wrong, and would fail again.
 * - `TIMEOUT`: no answer came in time.
 * - `UNAVAILABLE`: the service cannot be reached, or cannot decide.
 * - `OVERLOADED`: the service shed the call.
 * - `BAD_RESPONSE`: what answered is no rate limit service.
 */
export type RateLimitErrorCode = 'INVALID_REQUEST' | 'TIMEOUT' | 'UNAVAILABLE' | 'OVERLOADED' | 'BAD_RESPONSE';

export interface RateLimitError extends Error {
  readonly code: RateLimitErrorCode;
}

/** TLS settings for gRPC. `ca`, `cert` and `key` are PEM text, not paths. */
export interface ClientTls {
  /** The CA that the server's certificate is verified against. The default is Node's trusted CAs. */
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  /** The name that the server's certificate must have. The default is the host in the address. */
  readonly serverName?: string;
}

export interface ClientOptions {
  /**
   * The `host:port` of the gRPC port or, with the protocol `http`, of the HTTP port. gRPC also takes `unix:PATH`. With a
   * list, the client uses one address until it fails, and then the next.
   */
  readonly address: string | readonly string[];
  /** The default is `grpc`. */
  readonly protocol?: 'grpc' | 'http';
  /** Turns on TLS, which only the protocol `grpc` supports. */
  readonly tls?: ClientTls;
  /** What a call that gets no answer does: it rejects (the default), passes or is refused. A wrong request always rejects. */
  readonly failureMode?: 'throw' | 'allow' | 'deny';
  /** How long a call waits for its answer, in milliseconds. The default is 5000, or 100 with `allow` or `deny`. */
  readonly timeoutMs?: number;
  /** Is told of each failure that `allow` or `deny` hides. The default is a process warning, at most one a minute. */
  readonly onError?: (error: RateLimitError) => void;
}

export interface Client {
  /** Resolves with the answer, even if that is a refusal. Rejects with a RateLimitError when there is no answer. */
  shouldRateLimit(request: RateLimitRequest): Promise<RateLimitResponse>;
  /** Closes the connections, once the calls under way have ended. */
  close(): void;
}

export interface Release {
  readonly domain: string;
  /** An answer's ticket. It may be undefined, as it is when the call took no hold. */
  readonly ticket: string | undefined;
  /** Descriptors to charge in the same step, such as the real cost of work that had a reserve. */
  readonly descriptors?: readonly RateLimitDescriptor[];
}

/** What `createClient` returns. A `Limiter` has the same methods, so code that takes this type works with either. */
export interface RateLimitClient extends Client {
  /** Ends the holds of an earlier call. */
  release(release: Release): Promise<void>;
}

/** What `createLimiter` resolves to. */
export interface Limiter extends Omit<RateLimitClient, 'close'> {
  /** Waits for the calls under way, sends the unsent hits to Redis, and disconnects. */
  close(): Promise<void>;
}
