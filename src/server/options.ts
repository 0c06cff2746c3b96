/** The flags of `weir`, in camel case, with the same values and defaults. The environment is not read. */
export interface ServerOptions {
  /** Files or folders. Give this or `xdsAddress`. */
  readonly rulesFile?: string | readonly string[];
  readonly xdsAddress?: string;
  readonly xdsNodeId?: string;
  readonly xdsNodeMetadata?: string;
  readonly xdsHeaders?: string;
  readonly xdsTls?: boolean;
  readonly xdsTlsCa?: string;
  readonly xdsTlsCert?: string;
  readonly xdsTlsKey?: string;
  readonly xdsTlsServerName?: string;
  /** A duration. */
  readonly quotaIdleTimeout?: string;
  /** `host:port` or `:port`, and for gRPC also `unix:PATH`. Port 0 picks a free one. */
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
  readonly redisPerSecondAddress?: string;
  readonly redisPerSecondMode?: 'single' | 'cluster' | 'sentinel';
  readonly redisPerSecondUsername?: string;
  readonly redisPerSecondPassword?: string;
  readonly redisPerSecondTls?: boolean;
  readonly redisPerSecondSentinelMaster?: string;
  readonly redisPerSecondSentinelUsername?: string;
  readonly redisPerSecondSentinelPassword?: string;
  readonly defaultWindow?: 'fixed' | 'sliding';
  readonly defaultSyncRate?: number;
  readonly defaultCharge?: 'admitted' | 'always';
  readonly glooDomain?: string;
  readonly dialect?: 'weir' | 'ratelimit';
  readonly startWithoutRules?: boolean;
  readonly readyNeedsRules?: boolean;
  readonly readyNeedsRedis?: boolean;
  readonly syncBatchSize?: number;
  readonly maxCounters?: number;
  readonly maxConnections?: number;
  /** A duration, as is the next. */
  readonly maxConnectionAge?: string;
  readonly maxConnectionAgeGrace?: string;
  /** The path of a PEM file, as are the next two. */
  readonly grpcTlsCert?: string;
  readonly grpcTlsKey?: string;
  readonly grpcTlsClientCa?: string;
  readonly grpcTlsClientSan?: string;
  readonly adminToken?: string;
  readonly adminTokenFile?: string;
  readonly shedLoad?: boolean;
  readonly responseHeaders?: boolean;
  readonly limitHeader?: string;
  readonly remainingHeader?: string;
  readonly resetHeader?: string;
  readonly responseMetadata?: boolean;
  readonly echoMetadata?: boolean;
  readonly shadowMode?: boolean;
  readonly quotaMode?: boolean;
  readonly grpcTransport?: 'fast' | 'grpc-js';
  /** A duration, such as `30s`. */
  readonly shutdownGracePeriod?: string;
  readonly shutdownDelay?: string;
  readonly logLevel?: 'panic' | 'fatal' | 'error' | 'warn' | 'info' | 'debug' | 'trace';
  readonly logFormat?: 'json' | 'text';
  readonly oldMetricNames?: boolean;
  readonly prometheusAddr?: string;
  readonly prometheusPath?: string;
  readonly statsdAddr?: string;
  readonly statsdProtocol?: 'tcp' | 'udp';
  /** A duration. */
  readonly statsdInterval?: string;
  readonly nearLimitRatio?: number;
  /** When it is on, OpenTelemetry reads its own variables. */
  readonly tracing?: boolean;
  readonly tracingEndpoint?: string;
  readonly tracingProtocol?: 'http' | 'grpc';
  readonly tracingSampleRatio?: number;
  readonly tracingServiceName?: string;
  readonly tracingServiceNamespace?: string;
  readonly tracingServiceInstance?: string;
}

export interface RunningServer {
  /** `host:port`, as a client on this machine would dial each. */
  readonly addresses: {
    readonly grpc: string;
    readonly http: string;
    readonly debug: string;
    readonly prometheus?: string;
  };
  /** Reads the rules again now, as SIGHUP does. Bad ones are logged and leave the last good ones in force. */
  reload(): Promise<void>;
  /** Fails readiness, drains and flushes, as SIGTERM does. */
  close(): Promise<void>;
}
