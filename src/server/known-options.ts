import { suggest } from '../base/suggest.js';
import { quote } from '../base/text.js';
import { insist, SettingsError } from '../settings/settings.js';

/** Throws a SettingsError for an option that is not known, which would otherwise have no effect. */
export function insistOnKnown(options: object, known: readonly string[]): void {
  insist(typeof options === 'object' && options !== null, 'the options must be an object');
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) throw new SettingsError(`unknown option ${quote(unknown)}; ${suggest(unknown, known)}`);
}
