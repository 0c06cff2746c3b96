import { readSettings, valuesLayer } from '../settings/settings.js';
import { insistOnKnown } from './known-options.js';
import { UNSET_OPTIONS, type RunningServer, type ServerOptions } from './options.js';

const KNOWN = ['rulesFile', ...Object.keys(UNSET_OPTIONS)];

/**
 * Starts a replica in this process, and resolves once it serves. It installs no signal handlers.
 * Rejects with an Error that names the cause, for a bad option, bad rules or a port in use.
 */
export async function startServer(options: ServerOptions): Promise<RunningServer> {
  insistOnKnown(options, KNOWN);
  const settings = readSettings([valuesLayer(options, (key) => key)]);
  // The import is dynamic, so that a program that wants only the client does not load the server.
  const { serve } = await import('./serve.js');
  return serve(settings);
}
