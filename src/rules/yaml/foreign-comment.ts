// Finds a comment in JavaScript's style. YAML reads it as part of a key or a value, so the mistakes that follow mislead.

export const FOREIGN_COMMENT = 'comments that start with // or /* are not allowed; start a comment with #';

const STARTS_AS_JSON = /^\s*(\{\s*["/]|\/[/*])/;
const STRING_OR_COMMENT = /"[^"\\\n]*(?:\\.[^"\\\n]*)*"|#.*|(\/[/*])/g;
const COMMENT_LINE = /\/\/(?<=^ *\/\/) /m;

/** Returns the offset of the first such comment, or -1. */
export function foreignCommentIn(text: string): number {
  if (!STARTS_AS_JSON.test(text)) return text.search(COMMENT_LINE);
  for (const match of text.matchAll(STRING_OR_COMMENT)) if (match[1]) return match.index;
  return -1;
}
