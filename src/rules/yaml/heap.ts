// Estimates whether the YAML library can read a text whole. Running out of heap would end the process, with no word of the cause.
import { getHeapStatistics } from 'node:v8';
import { Lexer } from 'yaml';

/** About what the library's tokens and nodes take for each lexeme. It keeps one document at a time. */
const BYTES_PER_LEXEME = 330;
/** A scalar of one character is two lexemes. */
const MOST_LEXEMES_PER_CHARACTER = 2;
/** V8 counts its young generation in the heap's limit, but a document that is being read cannot stay there. */
const YOUNG_BYTES = (parseInt(process.versions.node, 10) >= 24 ? 192 : 48) * 2 ** 20;

/** Returns whether Node's heap has room for so many readings of the text's largest document at once. */
export function fitsInHeap(text: string, readings: number): boolean {
  const limitBytes = getHeapStatistics().heap_size_limit;
  // With little memory, V8 makes the young generation smaller.
  const mostLexemes = Math.max(limitBytes - YOUNG_BYTES, limitBytes / 2) / (readings * BYTES_PER_LEXEME);
  if (text.length * MOST_LEXEMES_PER_CHARACTER <= mostLexemes) return true;
  let lexemes = 0;
  for (const lexeme of new Lexer().lex(text)) {
    lexemes = lexeme === '---' ? 0 : lexemes + 1;
    if (lexemes > mostLexemes) return false;
  }
  return true;
}
