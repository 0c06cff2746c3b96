// Finds a comment in JavaScript's style. YAML reads it as part of a key or a value, so the mistakes that follow mislead.

export const FOREIGN_COMMENT =
  'comments that start with // or /* are read as part of a key or a value; start a comment with #';

const STARTS_AS_JSON = /^\s*(\{\s*["/]|\/[/*])/;
const STRING_OR_COMMENT = /"[^"\\\n]*(?:\\.[^"\\\n]*)*"|#.*|(\/[/*])/g;
const COMMENT_LINE = /\/\/(?<=^ *\/\/) /m;

/** Returns the offset of the first such comment, or -1. In valid YAML that is not JSON, such text may be meant. */
export function foreignCommentIn(text: string, hasMistakes: boolean): number {
  if (!STARTS_AS_JSON.test(text)) return hasMistakes ? text.search(COMMENT_LINE) : -1;
  for (const match of text.matchAll(STRING_OR_COMMENT)) if (match[1]) return match.index;
  return -1;
}
