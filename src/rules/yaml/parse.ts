import { Composer, Lexer, LineCounter, Parser, visit, type CST, type Document, type YAMLError } from 'yaml';
import type { Mistake } from '../mistakes.js';
import type { Place } from '../model.js';
import { BlockReader, NeedsWholeText, type ParsePiece } from './block-reader.js';
import { BoundExceeded, MAX_DEPTH, TOO_DEEP, TreeBuilder, type Quirk } from './build-tree.js';
import { goLexer } from './go-lexer.js';
import { fitsInHeap } from './heap.js';
import type { Node } from './tree.js';

/** Common errors from pasting and editing, each with a clear message. The parser's own messages for them mislead. */
const USUAL_CAUSES: readonly (readonly [RegExp, string])[] = [
  [/^(```|~~~)/m, 'this is a Markdown code fence; remove it'],
  [/\u00a0(?<=(^ *-?|:).)/m, 'this is a no-break space; use a plain one'],
  [/\t(?<=^ *\t)/m, 'this is a tab; indent with spaces'],
];

export const HELM_TEMPLATE = 'a Helm template that has not been rendered; load the output of "helm template"';
const DIRECTIVE = /^[^#\n]*?(\{\{-? *[.$a-z/])/m;

const TOO_LARGE_TO_READ_WHOLE =
  'from here on, the file has a syntax error, or YAML that weir can only read whole, such as a ' +
  "directive; that would take more memory than Node's heap has, so mend it, or split it into several files";

const COMMENT_WITH_NO_SPACE = /^Comments must be separated/;
const STRAY_TEXT = /^Unexpected .* (at node end|in YAML (stream|document))/;

export interface ParsedDocument {
  /** The root is undefined if the document is empty or is not well-formed. */
  readonly root: Node | undefined;
  readonly mistakes: readonly Mistake[];
  readonly warnings: readonly Mistake[];
}

/** Says whether a document is in envoyproxy/ratelimit's format, and so may have what only go-yaml takes. */
export type IsGoYaml = (root: Node) => boolean;

/** Yields the YAML parser's tokens. Throws as soon as the nesting is too deep, before any code recurses into it. */
function* boundedTokens(text: string, lexer: Lexer, offset: number): Generator<CST.Token> {
  const parser = new Parser();
  parser.offset = offset;
  for (const lexeme of lexer.lex(text)) {
    yield* parser.next(lexeme);
    // The parser's stack also holds the document and the scalar being read.
    if (parser.stack.length > MAX_DEPTH + 2) throw new BoundExceeded(parser.offset, TOO_DEEP);
  }
  yield* parser.end();
}

/** Parses text that lies at `offset` in its file. */
function compose(text: string, lexer: Lexer, offset = 0): Iterable<Document.Parsed> {
  // The failsafe schema keeps `007` and `no` as typed. The library's check for repeated keys takes quadratic time, so
  // TreeBuilder does that check instead.
  const composer = new Composer({ schema: 'failsafe', uniqueKeys: false, resolveKnownTags: false });
  return composer.compose(boundedTokens(text, lexer, offset));
}

const parsePiece: ParsePiece = (piece, offset) => {
  const [document, another] = compose(piece, new Lexer(), offset);
  return (another === undefined && document?.errors.length === 0 && document.contents) || undefined;
};

/** Returns where a quote opens that is never closed. The library reports it where it gave up, often at the end of the file. */
function openQuoteOf(document: Document.Parsed): number | undefined {
  const [first] = document.errors;
  if (!first?.message.startsWith('Missing closing')) return undefined;
  let offset: number | undefined;
  visit(document, {
    Scalar(_key, { range, type }) {
      if (type?.startsWith('QUOTE') && range![1] === first.pos[0]) offset = range![0];
    },
  });
  return offset;
}

function faultsOf(document: Document.Parsed, text: string): [offset: number, message: string][] {
  const { range, errors } = document;
  const source = text.slice(range[0], range[2]);
  // JSON may be indented with tabs, so the last cause does not apply to it.
  const causes = source.trimStart().startsWith('{') ? USUAL_CAUSES.slice(0, -1) : USUAL_CAUSES;
  for (const [pattern, message] of causes) {
    const at = source.search(pattern);
    if (at >= 0) return [[range[0] + at, message]];
  }
  const openQuote = openQuoteOf(document);
  if (openQuote !== undefined) return [[openQuote, errors[0]!.message]];
  return errors.map(({ pos, message }) => [pos[0], message]);
}

export function placesIn(file: string, text: string): (offset: number) => Place {
  const lines = new LineCounter();
  let at = -1;
  do lines.addNewLine(at + 1);
  while ((at = text.indexOf('\n', at + 1)) >= 0);
  return (offset) => {
    const { line, col } = lines.linePos(offset);
    return { file, line, column: col };
  };
}

/** Splits the errors that go-yaml also has from those that it never meets, because they lie after the document's end. */
function goErrorsOf({ errors, contents }: Document.Parsed): { within: YAMLError[]; after: YAMLError[] } {
  const all = errors.filter(({ message }) => !COMMENT_WITH_NO_SPACE.test(message));
  const isStray =
    all.every(({ pos }) => pos[0] >= (contents?.range[1] ?? Infinity)) && STRAY_TEXT.test(all[0]?.message ?? '');
  return isStray ? { within: [], after: all } : { within: all, after: [] };
}

const broken = (mistakes: readonly Mistake[]): ParsedDocument => ({ root: undefined, mistakes, warnings: [] });

/** Reads a text's documents. Each reader is for one use. */
export class DocumentReader {
  private mistakes: Mistake[] = [];
  private quirks: Quirk[] = [];
  private readonly builder: TreeBuilder;

  constructor(
    private readonly text: string,
    private readonly placeOf: (offset: number) => Place,
    private readonly isGoYaml: IsGoYaml,
  ) {
    const report = (place: Mistake['place'], message: string): unknown => this.mistakes.push({ place, message });
    this.builder = new TreeBuilder(text, placeOf, report, (quirk) => this.quirks.push(quirk));
  }

  /**
   * Returns undefined unless the text is valid YAML of the usual layout. Otherwise the result is that of `readWhole`. A
   * text that `readWhole` would run out of memory on gives a mistake.
   */
  readByEntries(): ParsedDocument[] | undefined {
    const documents: ParsedDocument[] = [];
    const reader = new BlockReader(this.text, this.placeOf, this.builder, parsePiece);
    try {
      while (reader.hasDocument()) documents.push(this.documentOf(() => reader.document()));
    } catch (error) {
      if (!(error instanceof NeedsWholeText || error instanceof BoundExceeded)) throw error;
      if (fitsInHeap(this.text, 1)) return undefined;
      const [offset, message] =
        error instanceof BoundExceeded ? [error.offset, error.message] : [reader.offset, TOO_LARGE_TO_READ_WHOLE];
      return [broken([{ place: this.placeOf(offset), message }])];
    }
    return documents;
  }

  readWhole(): ParsedDocument[] {
    const documents: ParsedDocument[] = [];
    let asGoReads: Map<number, Document.Parsed> | undefined;
    try {
      for (const document of compose(this.text, new Lexer())) {
        if (document.errors.length === 0) documents.push(this.build(document));
        else documents.push(...this.mend(document, (asGoReads ??= this.composeAsGo()).get(document.range[0])));
      }
    } catch (error) {
      if (!(error instanceof BoundExceeded)) throw error;
      documents.push(broken([{ place: this.placeOf(error.offset), message: error.message }]));
    }
    return documents.filter(({ root, mistakes }) => root !== undefined || mistakes.length > 0);
  }

  /** Returns the documents that go-yaml would find well-formed, by the offsets at which they start. */
  private composeAsGo(): Map<number, Document.Parsed> {
    const documents = new Map<number, Document.Parsed>();
    if (!fitsInHeap(this.text, 2)) return documents;
    try {
      for (const document of compose(this.text, goLexer())) {
        if (goErrorsOf(document).within.length === 0) documents.set(document.range[0], document);
      }
    } catch (error) {
      if (!(error instanceof BoundExceeded)) throw error;
    }
    return documents;
  }

  private build({ contents }: Document.Parsed): ParsedDocument {
    return this.documentOf(() => this.builder.build(contents, 0, 0));
  }

  private documentOf(readRoot: () => Node): ParsedDocument {
    [this.mistakes, this.quirks] = [[], []];
    this.builder.startDocument();
    const root = readRoot();
    const { mistakes, quirks } = this;
    if (quirks.length > 0 && this.isGoYaml(root)) {
      return { root, mistakes, warnings: quirks.map(({ place, warning }) => ({ place, message: warning })) };
    }
    for (const { place, mistake } of quirks) if (mistake) mistakes.push({ place, message: mistake });
    return { root: root.kind === 'empty' ? undefined : root, mistakes, warnings: [] };
  }

  /** Takes a document that has errors, and its reading by go-yaml's rules. Stray text after it becomes a document of its own. */
  private mend(document: Document.Parsed, asGoReads: Document.Parsed | undefined): ParsedDocument[] {
    const invalid = ([offset, message]: [number, string]): Mistake => ({
      place: this.placeOf(offset),
      message: `invalid YAML: ${message}`,
    });
    const built = asGoReads && this.build(asGoReads);
    if (!built?.root || !this.isGoYaml(built.root)) return [broken(faultsOf(document, this.text).map(invalid))];

    const [stray] = goErrorsOf(asGoReads!).after;
    const { pos, message } = document.errors[0]!;
    const warning = {
      place: this.placeOf(pos[0]),
      message: `this is not valid YAML, but is read as envoyproxy/ratelimit reads it: ${message}`,
    };
    const mended = pos[0] === stray?.pos[0] ? built : { ...built, warnings: [warning, ...built.warnings] };
    return stray ? [mended, broken([invalid([stray.pos[0], stray.message])])] : [mended];
  }
}

/** Returns the documents in `text` that are not empty, each with its own mistakes. */
export function parseDocuments(text: string, placeOf: (offset: number) => Place, isGoYaml: IsGoYaml): ParsedDocument[] {
  const reader = (): DocumentReader => new DocumentReader(text, placeOf, isGoYaml);
  const documents = reader().readByEntries() ?? reader().readWhole();
  const firstBad = documents.findIndex(({ mistakes }) => mistakes.length > 0);
  const directive = firstBad >= 0 ? DIRECTIVE.exec(text) : null;
  if (!directive) return documents;
  const place = placeOf(directive.index + directive[0].length - directive[1]!.length);
  const sound = documents.slice(0, firstBad).filter(({ root }) => isGoYaml(root!));
  return [...sound, broken([{ place, message: `this is ${HELM_TEMPLATE}` }])];
}
