import { Composer, Lexer, LineCounter, Parser, type CST, type Document } from 'yaml';
import type { Report } from '../mistakes.js';
import type { Place } from '../model.js';
import { BoundExceeded, MAX_DEPTH, TOO_DEEP, TreeBuilder } from './build-tree.js';
import type { Node } from './tree.js';

/** What pasting and editors leave in a file. The parser's own messages for these point at something else. */
const USUAL_CAUSES: readonly (readonly [RegExp, string])[] = [
  [/^(```|~~~)/m, 'this is a Markdown code fence; remove it'],
  [/\u00a0(?<=(^ *-?|:).)/m, 'this is a no-break space; use a plain one'],
  [/\t(?<=^ *\t)/m, 'this is a tab; indent with spaces'],
];

/** The library's tokens, cut short as soon as the nesting is too deep, before anything recurses into it. */
function* boundedTokens(text: string, lines: LineCounter): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  lines.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    // The parser's stack also holds the document and the scalar being read.
    if (parser.stack.length > MAX_DEPTH + 2) throw new BoundExceeded(parser.offset, TOO_DEEP);
  }
  yield* parser.end();
}

function faultsOf({ range, errors }: Document.Parsed, text: string): [offset: number, message: string][] {
  const source = text.slice(range[0], range[2]);
  // JSON may be indented with tabs.
  const causes = source.trimStart().startsWith('{') ? USUAL_CAUSES.slice(0, -1) : USUAL_CAUSES;
  for (const [pattern, message] of causes) {
    const at = source.search(pattern);
    if (at >= 0) return [[range[0] + at, message]];
  }
  return errors.map(({ pos, message }) => [pos[0], message]);
}

/** The documents in `text` that are well-formed and not empty. Faults in the others are reported. */
export function parseDocuments(file: string, text: string, report: Report): Node[] {
  const lines = new LineCounter();
  const placeOf = (offset: number): Place => {
    const { line, col } = lines.linePos(offset);
    return { file, line, column: col };
  };
  // The failsafe schema keeps `007` and `no` as typed. The library's check for repeated keys is quadratic.
  const composer = new Composer({ schema: 'failsafe', uniqueKeys: false, resolveKnownTags: false });
  const builder = new TreeBuilder(placeOf, report);
  const documents: Node[] = [];
  try {
    for (const document of composer.compose(boundedTokens(text, lines))) {
      if (document.errors.length > 0) {
        for (const [offset, message] of faultsOf(document, text)) report(placeOf(offset), `invalid YAML: ${message}`);
        continue;
      }
      const root = builder.document(document.contents);
      if (root.kind !== 'empty') documents.push(root);
    }
  } catch (error) {
    if (!(error instanceof BoundExceeded)) throw error;
    report(placeOf(error.offset), error.message);
  }
  return documents;
}
