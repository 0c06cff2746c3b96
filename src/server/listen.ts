import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { dialAddress, formatAddress, type Address } from '../settings/addresses.js';
import { flagName } from '../settings/flag.js';
import { SettingsError } from '../settings/settings.js';

const CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is already in use',
  EACCES: 'permission was denied',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name is not known',
};

/** Resolves to the address at which this machine can reach the server. `key` is the setting that gave `address`. */
export async function listen(server: Server, address: Address, key: string): Promise<string> {
  try {
    await once(server.listen(address), 'listening');
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new SettingsError(
      `cannot listen on ${formatAddress(address)} (${flagName(key)}): ${CAUSES[code] ?? message}`,
    );
  }
  const { address: host, port } = server.address() as AddressInfo;
  return dialAddress({ host, port });
}
