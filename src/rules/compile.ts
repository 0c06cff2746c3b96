import { createHash } from 'node:crypto';
import type { Declaration, Format } from './formats/format.js';
import { labelFormat } from './formats/labels/format.js';
import { formatMistake, formatPlace, nearest, quote, RulesError, type Mistake, type Report } from './mistakes.js';
import type { RuleSet } from './model.js';
import { decodeText } from './yaml/decode.js';
import { parseDocuments } from './yaml/parse.js';

const FORMATS: readonly Format[] = [labelFormat];

export interface Source {
  readonly file: string;
  readonly bytes: Uint8Array;
}

function checkTwins(declarations: readonly Declaration[], report: Report): void {
  const seen = new Map<string, Declaration>();
  for (const declaration of declarations) {
    const { domain, labels, place } = declaration;
    if (!labels) continue;
    const conditions = labels.map(({ key, kind, text }) => JSON.stringify([key, kind, text])).sort();
    const identity = JSON.stringify(domain) + conditions.join();
    const twin = seen.get(identity);
    if (!twin) seen.set(identity, declaration);
    else
      report(
        place,
        `this rule has the same labels as the one at ${formatPlace(twin.place)}, in domain ${quote(domain)}`,
      );
  }
}

function checkReplaces(declarations: readonly Declaration[], report: Report): void {
  const namesByDomain = new Map<string, Set<string>>();
  for (const { domain, name } of declarations) {
    const names = namesByDomain.get(domain) ?? new Set();
    namesByDomain.set(domain, name === '' ? names : names.add(name));
  }
  for (const { domain, name, replaces } of declarations) {
    const names = namesByDomain.get(domain)!;
    for (const replaced of replaces) {
      if (!names.has(replaced.name)) {
        const near = nearest(replaced.name, names);
        const hint = near === undefined ? '' : `; did you mean ${quote(near)}?`;
        report(replaced.place, `domain ${quote(domain)} has no rule named ${quote(replaced.name)} to replace${hint}`);
      } else if (replaced.name === name) report(replaced.place, 'a rule cannot replace itself');
    }
  }
}

/** In file order, each once: a mistake inside an anchor is met again at every alias. */
function inReadingOrder(mistakes: readonly Mistake[], sources: readonly Source[]): Mistake[] {
  const fileOrder = new Map(sources.map(({ file }, index) => [file, index]));
  const position = ({ place }: Mistake): [number, number, number] =>
    typeof place === 'string' ? [-1, 0, 0] : [fileOrder.get(place.file) ?? 0, place.line, place.column];
  return [...new Map(mistakes.map((mistake) => [formatMistake(mistake), mistake])).values()].sort((one, other) => {
    const [a, b] = [position(one), position(other)];
    return a[0] - b[0] || a[1] - b[1] || a[2] - b[2];
  });
}

/** Compiles rule files. Throws a RulesError with every mistake, `earlier` ones included. */
export function compileRules(sources: readonly Source[], earlier: readonly Mistake[] = []): RuleSet {
  const mistakes = [...earlier];
  const report: Report = (place, message) => mistakes.push({ place, message });
  const digest = createHash('sha256');

  const declarations = sources.flatMap(({ file, bytes }) => {
    const known = mistakes.length;
    const text = decodeText(file, bytes, report) ?? '';
    digest.update(`${text.length}:`).update(text);
    const documents = parseDocuments(file, text, report);
    // An empty file is most often one caught in the middle of a write. Taking it would switch its limits off.
    if (documents.length === 0 && mistakes.length === known) {
      report({ file, line: 1, column: 1 }, 'the file is empty: it has no rules');
    }
    // A document that no format recognises is told what weir's own format lacks in it.
    return documents.flatMap((document) =>
      (FORMATS.find((format) => format.recognises(document)) ?? labelFormat).compile(document, report),
    );
  });
  checkTwins(declarations, report);
  checkReplaces(declarations, report);

  if (mistakes.length > 0) throw new RulesError(inReadingOrder(mistakes, sources));
  return {
    rules: declarations.flatMap(({ rule }) => rule ?? []),
    version: digest.digest('hex').slice(0, 12),
    files: sources.map(({ file }) => file),
  };
}
