// Compiles rule files into one rule set: picks each document's format, then runs the checks between rules.
import { createHash } from 'node:crypto';
import { compare } from '../base/text.js';
import { configMapFormat } from './formats/config-map.js';
import { doodleFormat } from './formats/doodle.js';
import type { Context, Declaration, Format, ImportOptions } from './formats/format.js';
import { glooFormat } from './formats/gloo.js';
import { chargeFor } from './formats/imported.js';
import { labelFormat } from './formats/labels/format.js';
import { isManifest, itemsOf } from './formats/manifest.js';
import { ratelimitFormat } from './formats/ratelimit.js';
import { COUNTING_KEYS } from './keys.js';
import { formatMistake, RulesError, type Mistake, type Report } from './mistakes.js';
import type { Label, Place, RuleSet } from './model.js';
import { checkReplaces, checkDuplicates } from './checks/conflicts.js';
import { warnLeftOut, withoutConflicts, type CompiledDocument } from './checks/optional.js';
import { checkOverlaps } from './checks/overlaps.js';
import { decodeText } from './yaml/decode.js';
import { FOREIGN_COMMENT, foreignCommentIn } from './yaml/foreign-comment.js';
import { parseDocuments, placesIn, type ParsedDocument } from './yaml/parse.js';
import type { Node } from './yaml/tree.js';

const FORMATS: readonly Format[] = [labelFormat, ratelimitFormat, configMapFormat, doodleFormat, glooFormat];

const MAX_WARNINGS = 100;
/** How deep manifests may lie inside Lists and ConfigMaps. */
const MAX_NESTED_DOCUMENTS = 16;
/** Each node of a tree has the labels of all the nodes above it, so a deep and wide tree takes much memory. */
const MAX_PATH_LABELS = 10_000_000;

class TooLarge extends Error {
  constructor(readonly place: Place) {
    super(`the depths of all the trees' nodes add up to more than the limit of ${MAX_PATH_LABELS}`);
  }
}

export interface RuleFile {
  readonly file: string;
  readonly bytes: Uint8Array;
  /** The folder that the user named, if the file was found by searching that folder. */
  readonly folder?: string;
  /**
   * The documents that are left out with a warning if they have a mistake. `later` means those that follow a first
   * document in envoyproxy/ratelimit's format. By default there are none.
   */
  readonly optional?: 'later' | 'all';
}

/**
 * Sorts mistakes by file, line and column, and drops repeats: a mistake inside a YAML anchor is found again at every
 * alias.
 */
function inReadingOrder(mistakes: readonly Mistake[], files: readonly string[]): Mistake[] {
  const fileOrder = new Map(files.map((file, index) => [file, index]));
  const position = ({ place }: Mistake): [number, number, number] =>
    typeof place === 'string' ? [-1, 0, 0] : [fileOrder.get(place.file) ?? 0, place.line, place.column];
  return [...new Map(mistakes.map((mistake) => [formatMistake(mistake), mistake])).values()].sort((one, other) => {
    const [a, b] = [position(one), position(other)];
    return a[0] - b[0] || a[1] - b[1] || a[2] - b[2];
  });
}

/** Collects YAML documents in any format, and compiles them into one rule set. */
export class Compiler implements Context {
  private readonly documents: CompiledDocument[] = [];
  private nesting = 0;
  private pathLabels = 0;

  constructor(
    readonly options: ImportOptions,
    readonly mistakes: Mistake[] = [],
    private readonly warnings: Mistake[] = [],
  ) {}

  readonly report: Report = (place, message) => this.mistakes.push({ place, message });
  readonly warn: Report = (place, message) => this.warnings.push({ place, message });

  pathTo(above: readonly Label[], label: Label, place: Place): readonly Label[] {
    if ((this.pathLabels += above.length + 1) > MAX_PATH_LABELS) throw new TooLarge(place);
    // Unlike a spread, `concat` leaves no spare room in the array.
    return above.concat(label);
  }

  nested(document: Node): Declaration[] {
    if (this.nesting === MAX_NESTED_DOCUMENTS) {
      this.report(document.place, `manifests are nested deeper than the limit of ${MAX_NESTED_DOCUMENTS}`);
      return [];
    }
    const format = FORMATS.find((each) => each.recognises(document));
    this.nesting++;
    try {
      if (!format && isManifest(document)) return itemsOf(document).flatMap((item) => this.nested(item));
      // A document that no format recognises is read as weir's own format, so that the mistakes say what it lacks.
      return (format ?? labelFormat).compile(document, this);
    } finally {
      this.nesting--;
    }
  }

  /** Compiles a document, and returns whether it declared any rule or domain. */
  add(document: Node, optional = false): boolean {
    if (this.pathLabels > MAX_PATH_LABELS) return true;
    try {
      const declarations = this.nested(document);
      this.documents.push({ declarations, optional });
      return declarations.length > 0;
    } catch (error) {
      if (!(error instanceof TooLarge)) throw error;
      this.report(error.place, error.message);
      return true;
    }
  }

  /** Compiles a document of a file, and returns whether it declared anything. An optional one leaves no mistake. */
  addParsed({ root, mistakes, warnings }: ParsedDocument, optional: boolean): boolean {
    const { pathLabels } = this;
    const known = { mistakes: this.mistakes.length, warnings: this.warnings.length, documents: this.documents.length };
    for (const mistake of mistakes) this.mistakes.push(mistake);
    for (const warning of warnings) this.warnings.push(warning);
    const hasRules = root !== undefined && this.add(root, optional);
    const [mistake] = optional ? this.mistakes.splice(known.mistakes) : [];
    if (mistake === undefined) return hasRules;
    this.pathLabels = pathLabels;
    this.documents.splice(known.documents);
    this.warnings.splice(known.warnings);
    warnLeftOut(mistake, this.warn);
    return false;
  }

  /** Runs the checks between rules, and returns the rule set. Throws a RulesError with every mistake. */
  finish(version: string, files: readonly string[]): RuleSet {
    const declarations = withoutConflicts(this.documents, this.warn)
      .flatMap((document) => document.declarations)
      .sort(({ sortKey: a = '' }, { sortKey: b = '' }) => compare(a, b));
    checkDuplicates(declarations, this.report);
    checkReplaces(declarations, this.report);
    if (this.mistakes.length > 0) throw new RulesError(inReadingOrder(this.mistakes, files));

    const { defaultWindow: window, defaultSyncRate: syncRate, defaultOnStoreFailure: onStoreFailure } = this.options;
    const { calendarUnits } = this.options;
    const domains = new Set(declarations.flatMap(({ matching, domain }) => (matching === 'labels' ? [] : domain)));
    const charge = chargeFor(window, this.options);
    const rules = declarations.flatMap(({ rule }) => rule ?? []);
    checkOverlaps(rules, this.warn);
    const warnings = inReadingOrder(this.warnings, files).map(formatMistake);
    const more = warnings.splice(MAX_WARNINGS).length;
    return {
      rules,
      trees: {
        domains: [...domains],
        window,
        ...(window === 'fixed' && calendarUnits && { calendarUnits }),
        syncRate,
        charge,
        onStoreFailure,
        maxDrift: COUNTING_KEYS.maxDrift.default,
      },
      version,
      files,
      warnings: more > 0 ? [...warnings, `and ${more} more`] : warnings,
    };
  }
}

const isGoYaml = (root: Node): boolean => FORMATS.find((each) => each.recognises(root)) === ratelimitFormat;

function documentsOf(file: string, bytes: Uint8Array): { text: string; documents: ParsedDocument[] } {
  const mistakes: Mistake[] = [];
  const text = decodeText(file, bytes, (place, message) => mistakes.push({ place, message }));
  const documents = text === undefined ? [] : parseDocuments(text, placesIn(file, text), isGoYaml);
  if (documents.length > 0) return { text: text!, documents };
  // An empty file has most often been caught in the middle of a write. Accepting it would switch its limits off.
  if (text !== undefined)
    mistakes.push({ place: { file, line: 1, column: 1 }, message: 'the file is empty: it has no rules' });
  return { text: text ?? '', documents: [{ root: undefined, mistakes, warnings: [] }] };
}

/** Compiles rule files. Throws a RulesError with every mistake, those in `earlier` included. */
export function compileRules(
  sources: readonly RuleFile[],
  options: ImportOptions,
  earlier: { readonly mistakes?: readonly Mistake[]; readonly warnings?: readonly Mistake[] } = {},
): RuleSet {
  const compiler = new Compiler(options, [...(earlier.mistakes ?? [])], [...(earlier.warnings ?? [])]);
  const { mistakes, report } = compiler;
  const digest = createHash('sha256');
  /** For each path that the user named, whether it has rules, or mistakes that may be hiding rules. */
  const hasRulesByPath = new Map<string, boolean>();

  for (const { file, bytes, folder = file, optional } of sources) {
    const known = mistakes.length;
    const { text, documents } = documentsOf(file, bytes);
    digest.update(`${text.length}:`).update(text);
    const { root: first } = documents[0]!;
    const laterAreOptional = optional === 'later' && first !== undefined && isGoYaml(first);
    const withRules = documents.filter((document, i) =>
      compiler.addParsed(document, optional === 'all' || (laterAreOptional && i > 0)),
    );
    const isBad = mistakes.length > known;
    const comment = foreignCommentIn(text, isBad);
    if (comment >= 0) {
      mistakes.splice(known);
      (isBad ? report : compiler.warn)(placesIn(file, text)(comment), FOREIGN_COMMENT);
    }
    if (optional === 'all' && withRules.length === 0) continue;
    hasRulesByPath.set(folder, hasRulesByPath.get(folder) === true || withRules.length > 0 || mistakes.length > known);
  }
  for (const [path, hasRules] of hasRulesByPath) {
    const place = sources.some(({ file }) => file === path) ? { file: path, line: 1, column: 1 } : path;
    if (!hasRules) report(place, 'there are manifests here, but none of them holds rate limit rules');
  }
  return compiler.finish(
    digest.digest('hex').slice(0, 12),
    sources.map(({ file }) => file),
  );
}
