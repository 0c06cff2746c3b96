export interface Address {
  /** Undefined for every interface. */
  readonly host: string | undefined;
  readonly port: number;
}

/** Reads `host:port`, `[::1]:port`, Go's `:port`, or a port alone. */
export function parseAddress(text: string): Address | undefined {
  const [, bracketed, plain, port] = /^(?:(?:\[([\da-f:.]+(?:%\w+)?)\]|([\w.-]*)):)?(\d{1,5})$/i.exec(text) ?? [];
  if (port === undefined || Number(port) > 65_535) return undefined;
  return { host: (bracketed ?? plain) || undefined, port: Number(port) };
}

export function formatAddress({ host = '', port }: Address): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** Where a client on this machine reaches something that listens at the address. */
export function dialAddress({ host, port }: Address): string {
  return formatAddress({ host: host === undefined || host === '::' || host === '0.0.0.0' ? '127.0.0.1' : host, port });
}

export interface RedisAddress {
  readonly socket: { readonly host: string; readonly port: number } | { readonly path: string };
  readonly database?: number;
  readonly username?: string;
  readonly password?: string;
}

const REDIS_PORT = 6379;

function parseRedisUrl(text: string): RedisAddress | undefined {
  try {
    const { hostname, port, pathname, username, password, search, hash } = new URL(text);
    const database = /^\/?(\d*)$/.exec(pathname)?.[1];
    if (hostname === '' || database === undefined || search || hash) return undefined;
    return {
      socket: { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || REDIS_PORT) },
      database: database ? Number(database) : undefined,
      username: decodeURIComponent(username) || undefined,
      password: decodeURIComponent(password) || undefined,
    };
  } catch {
    return undefined;
  }
}

/** Reads `host:port`, a host alone, `redis://user:password@host:port/database`, or the path of a socket. */
export function parseRedisAddress(text: string): RedisAddress | undefined {
  if (/^redis:\/\//i.test(text)) return parseRedisUrl(text);
  const path = /^(?:unix:(?:\/\/)?)?(\.{0,2}\/.+)$/.exec(text)?.[1];
  if (path !== undefined) return { socket: { path } };
  const address = parseAddress(text) ?? parseAddress(`${text}:${REDIS_PORT}`);
  return address && { socket: { host: address.host ?? '127.0.0.1', port: address.port } };
}
