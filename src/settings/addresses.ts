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
