// Estimates whether the YAML library can read a text whole. Running out of heap would end the process, with no word of the cause.
import { getHeapStatistics } from 'node:v8';
import { Lexer } from 'yaml';

/** About what the library's tokens and nodes take for each lexeme. It keeps one document at a time. */
const BYTES_PER_LEXEME = 330;
/** A scalar of one character is two lexemes. */
const MOST_LEXEMES_PER_CHARACTER = 2;

/** Returns whether Node's heap has room for so many readings of the text's largest document at once. */
export function fitsInHeap(text: string, readings: number): boolean {
  const mostLexemes = getHeapStatistics().heap_size_limit / (readings * BYTES_PER_LEXEME);
  if (text.length * MOST_LEXEMES_PER_CHARACTER <= mostLexemes) return true;
  let lexemes = 0;
  for (const lexeme of new Lexer().lex(text)) {
    lexemes = lexeme === '---' ? 0 : lexemes + 1;
    if (lexemes > mostLexemes) return false;
  }
  return true;
}
