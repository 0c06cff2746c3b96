export type RateLimitUnit = 'SECOND' | 'MINUTE' | 'HOUR' | 'DAY' | 'WEEK' | 'MONTH' | 'YEAR';

export interface RateLimitDescriptor {
  readonly entries: readonly { readonly key: string; readonly value: string }[];
  /** Takes the place of the matched rule's limits. */
  readonly limit?: { readonly requestsPerUnit: number; readonly unit: RateLimitUnit };
  /** This descriptor's cost. 0 checks without charging. */
  readonly hitsAddend?: number;
  /** Gives the cost back. */
  readonly isNegativeHits?: boolean;
}

export interface RateLimitRequest {
  readonly domain: string;
  readonly descriptors: readonly RateLimitDescriptor[];
  /** The cost for descriptors that name none. The default, and 0, mean 1. */
  readonly hitsAddend?: number;
}

export interface RateLimitStatus {
  readonly code: 'OK' | 'OVER_LIMIT';
  /** Absent when no counter was consulted. */
  readonly currentLimit?: {
    readonly name: string;
    readonly requestsPerUnit: number;
    readonly unit: RateLimitUnit | 'UNKNOWN';
  };
  readonly limitRemaining: number;
  /** On a refusal, the wait until this limit would let the same call pass. */
  readonly secondsUntilReset?: number;
}

export interface RateLimitResponse {
  readonly overallCode: 'OK' | 'OVER_LIMIT';
  /** One for each descriptor, in order. */
  readonly statuses: readonly RateLimitStatus[];
}

/** PEM text, not paths. */
export interface ClientTls {
  /** The default is the system's CAs. */
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  /** What the server's certificate must be for, if not the host in the address. */
  readonly serverName?: string;
}

export interface ClientOptions {
  /** `host:port` of the gRPC port or, with the protocol `http`, of the HTTP port. For gRPC, also `unix:PATH`. */
  readonly address: string;
  /** The default is `grpc`. */
  readonly protocol?: 'grpc' | 'http';
  /** For gRPC over TLS. */
  readonly tls?: ClientTls;
  /** The default is 5000. */
  readonly timeoutMs?: number;
}

export interface Client {
  /** A refusal is an answer. It rejects, with an Error that names the cause, only when there is none. */
  shouldRateLimit(request: RateLimitRequest): Promise<RateLimitResponse>;
  close(): void;
}
