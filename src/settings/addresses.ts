// Parses and formats the addresses that flags take: a host with a port, or a Unix socket.
import { hostAndPort } from '../base/text.js';

/** Stands in place of the address of a port that is not opened. */
export const OFF = 'off';

export interface Address {
  /** An undefined host means every interface. */
  readonly host: string | undefined;
  readonly port: number;
}

/** Reads `host:port`, `[::1]:port`, Go's `:port`, or a port alone. */
export function parseAddress(text: string): Address | undefined {
  const [, bracketed, plain, port] = /^(?:(?:\[([\da-f:.]+(?:%\w+)?)\]|([\w.-]*)):)?(\d{1,5})$/i.exec(text) ?? [];
  if (port === undefined || Number(port) > 65_535) return undefined;
  return { host: (bracketed ?? plain) || undefined, port: Number(port) };
}

export type ListenAddress = Address | { readonly path: string };

/** Reads what `parseAddress` does, and also `unix:PATH`, which is how gRPC names a Unix socket. */
export function parseListenAddress(text: string): ListenAddress | undefined {
  const path = /^unix:(?:\/\/(?=\/))?(?!\d+$)(.+)$/.exec(text)?.[1];
  return path === undefined ? parseAddress(text) : { path };
}

export function formatAddress(address: ListenAddress): string {
  if ('path' in address) return `unix:${address.path}`;
  return hostAndPort(address.host ?? '', address.port);
}

/**
 * Returns the address that a client on this machine dials to reach the listener. A listener on every interface is
 * dialled at 127.0.0.1.
 */
export function dialAddress(address: ListenAddress): string {
  const everywhere = 'port' in address && [undefined, '::', '0.0.0.0'].includes(address.host);
  return formatAddress(everywhere ? { ...address, host: '127.0.0.1' } : address);
}
