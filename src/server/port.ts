import type { Server } from 'node:net';
import type { ListenAddress } from '../settings/addresses.js';

/** The life cycle that the gRPC port and the HTTP ports have in common. */
export interface Port {
  /** The port's server. It does not listen until `Ports.open` is called. */
  readonly listener: Server;
  /** Stops accepting connections, and resolves when the calls under way have been answered. */
  drain(): Promise<void>;
  /** Closes the listener and all remaining connections at once. */
  destroy(): void;
}

/** The address that each port listens on, which is undefined if the port is off. */
export type BoundAddresses = Partial<Record<'grpc' | 'http' | 'debug' | 'prometheus', ListenAddress>>;

export interface Ports {
  /** The gRPC and HTTP ports, which take calls. */
  readonly forCalls: readonly Omit<Port, 'listener'>[];
  /** The debug and Prometheus ports, which stay open during a drain. */
  readonly forOperators: readonly Port[];
  /** Starts listening on every port. Rejects with a SettingsError if an address cannot be used. */
  open(): Promise<BoundAddresses>;
}
