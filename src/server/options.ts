/** The flags of `weir`, in camel case, with the same values and defaults. The environment is not read. */
export interface ServerOptions {
  /** Files or folders. */
  readonly rulesFile: string | readonly string[];
  /** `host:port` or `:port`. Port 0 picks a free one. */
  readonly grpcAddr?: string;
  readonly httpAddr?: string;
  readonly debugAddr?: string;
  /**
   * `host:port`, a `redis://` or `rediss://` URL, or the path of a socket; or several, with commas between. With none,
   * every tier counts in the process.
   */
  readonly redisAddress?: string;
  readonly redisMode?: 'single' | 'cluster' | 'sentinel';
  readonly redisDatabase?: number;
  readonly redisUsername?: string;
  readonly redisPassword?: string;
  readonly redisPasswordFile?: string;
  readonly redisTls?: boolean;
  readonly redisTlsCa?: string;
  readonly redisTlsCert?: string;
  readonly redisTlsKey?: string;
  readonly redisTlsServerName?: string;
  readonly redisTlsSkipHostCheck?: boolean;
  readonly redisSentinelMaster?: string;
  readonly redisSentinelUsername?: string;
  readonly redisSentinelPassword?: string;
  readonly redisSentinelPasswordFile?: string;
  readonly redisSentinelTls?: boolean;
  /** A duration, such as `100ms`. */
  readonly redisTimeout?: string;
  readonly redisKeyPrefix?: string;
  readonly syncBatchSize?: number;
  readonly maxCounters?: number;
  readonly maxConnections?: number;
  readonly responseHeaders?: boolean;
  readonly responseMetadata?: boolean;
  readonly grpcTransport?: 'fast' | 'grpc-js';
  /** A duration, such as `30s`. */
  readonly shutdownGracePeriod?: string;
  readonly logLevel?: 'panic' | 'fatal' | 'error' | 'warn' | 'info' | 'debug' | 'trace';
}

export interface RunningServer {
  /** `host:port`, as a client on this machine would dial each. */
  readonly addresses: { readonly grpc: string; readonly http: string; readonly debug: string };
  /** Reads the rules again now, as SIGHUP does. Bad ones are logged and leave the last good ones in force. */
  reload(): Promise<void>;
  /** Fails readiness, drains and flushes, as SIGTERM does. */
  close(): Promise<void>;
}
