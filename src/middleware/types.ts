// The public types of the Fastify plugin and the Express-style middleware. They describe only what weir uses of those
// frameworks, so a program needs no types but those of the framework that it has.
import type { Client } from '../client/types.js';

/** What every framework's request has. A callback may declare its parameter as the framework's own type instead. */
export interface HttpRequest {
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly method?: string;
  readonly url?: string;
  /** Express and Fastify have this, and Node's own server does not. */
  readonly ip?: string;
}

/** A descriptor, as its values by key. A value that is undefined is sent as empty, so it is still limited. */
export type Entries = Readonly<Record<string, unknown>>;

type Eventually<Value> = Value | Promise<Value>;

export interface MiddlewareOptions {
  /** What `createLimiter` or `createClient` gave. The middleware does not close it. */
  readonly limiter: Pick<Client, 'shouldRateLimit'>;
  readonly domain: string;
  /** Returns the request's descriptor, or several, such as `{ user: 'alice' }`. An empty list lets the request pass. */
  entries(request: HttpRequest): Eventually<Entries | readonly Entries[]>;
  /** Returns the request's cost. The default is 1. */
  hits?(request: HttpRequest): Eventually<number>;
  /** If false, no rate limit headers are sent. */
  readonly headers?: boolean;
}

export interface PluginOptions extends MiddlewareOptions {
  /** The default is `onRequest`, before the body is read. `preHandler` lets `entries` see the body. */
  readonly hook?: 'onRequest' | 'preHandler';
}

/** Node's ServerResponse, or a framework's response that extends it. */
export interface HttpResponse {
  statusCode: number;
  setHeader(name: string, value: string): unknown;
  end(body: string): unknown;
}
