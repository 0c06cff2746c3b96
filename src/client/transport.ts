import type { Deadline } from './deadline.js';
import type { RateLimitError, RateLimitRequest, RateLimitStatus } from './types.js';

/** A response in proto3 JSON, where zero and empty fields may be left out. Over gRPC, a duration stays an object. */
export interface WireResponse {
  readonly overallCode?: string;
  readonly statuses?: readonly {
    readonly code?: string;
    readonly currentLimit?: Partial<RateLimitStatus['currentLimit']>;
    readonly limitRemaining?: number;
    readonly durationUntilReset?: string | { readonly seconds?: number };
  }[];
  readonly responseHeadersToAdd?: readonly { readonly key: string; readonly value?: string }[];
  /** The body is in base64. */
  readonly rawBody?: string;
  readonly dynamicMetadata?: Readonly<Record<string, unknown>>;
}

export interface TransportError extends RateLimitError {
  /** Whether the call is known not to have reached the service. */
  readonly isUnsent?: boolean;
}

export interface ClientTransport {
  /** Rejects with a TransportError. */
  send(request: RateLimitRequest, deadline: Deadline): Promise<WireResponse>;
  /** Starts to connect ahead of the first call, where connecting is slow. */
  connect(): void;
  close(): void;
}
