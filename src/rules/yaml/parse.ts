import { Composer, Lexer, LineCounter, Parser, type CST } from 'yaml';
import type { Report } from '../mistakes.js';
import type { Place } from '../model.js';
import { BoundExceeded, MAX_DEPTH, TOO_DEEP, TreeBuilder } from './build-tree.js';
import type { Node } from './tree.js';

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
      for (const error of document.errors) report(placeOf(error.pos[0]), `invalid YAML: ${error.message}`);
      if (document.errors.length > 0) continue;
      const root = builder.document(document.contents);
      if (root.kind !== 'empty') documents.push(root);
    }
  } catch (error) {
    if (!(error instanceof BoundExceeded)) throw error;
    report(placeOf(error.offset), error.message);
  }
  return documents;
}
