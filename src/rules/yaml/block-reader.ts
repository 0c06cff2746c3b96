// Reads YAML that is laid out by indentation, one entry at a time. The YAML library takes over a hundred times a
// file's size in memory, so it gets only the entries that are in doubt, each by itself.
import { isMap, isSeq, type ParsedNode } from 'yaml';
import type { Place } from '../model.js';
import { MAX_DEPTH, type Pair, type TreeBuilder } from './build-tree.js';
import { FlowReader } from './flow-reader.js';
import type { Node } from './tree.js';

/** The text cannot be read entry by entry, and may be no valid YAML. Only the library, given all of it, can say. */
export class NeedsWholeText extends Error {}

/** Has the library parse a piece of the text that starts at `offset`. Returns undefined if the piece has an error. */
export type ParsePiece = (piece: string, offset: number) => ParsedNode | undefined;

const SPACES = / */y;
const LINE_END = /(?: +#[^\n]*| *)(?:\n|$)/y;
const BLANK_LINE = / *(?:#[^\n]*)?(?:\n|$)/y;
const REST_OF_LINE = /[^\n]*\n?/y;
const DOCUMENT_START = /---(?=\s|$)/y;
const DASH = /-(?=[ \n]|$)/y;
const COLON = /:(?=[ \n]|$)/y;
const ALIAS = /\*[\w-]+/y;
/** YAML allows no key of more than 1,024 characters. */
const LONGEST_KEY = 1000;
/** The indentation at the end of a document. */
const END = -1;

/** Between entries, the reader is at the first character of a line that has content, and `indent` is its column. */
export class BlockReader {
  private readonly flow: FlowReader;
  private readonly hasCarriageReturn: boolean;
  private indent = END;

  constructor(
    private readonly text: string,
    private readonly placeOf: (offset: number) => Place,
    private readonly builder: TreeBuilder,
    private readonly parsePiece: ParsePiece,
  ) {
    this.hasCarriageReturn = text.includes('\r');
    this.flow = new FlowReader(text, placeOf);
    this.toContent();
  }

  /** How far the text has been read. */
  get offset(): number {
    return this.flow.at;
  }

  /** Moves to the next document that has content. Returns false at the end of the text. */
  hasDocument(): boolean {
    if (this.hasCarriageReturn) throw new NeedsWholeText();
    while (this.indent === END && this.flow.take(DOCUMENT_START)) if (!this.endsLine()) throw new NeedsWholeText();
    return this.indent !== END;
  }

  document(): Node {
    const root = this.isAt(/[{[]/y) ? this.oneLine(END, 0) : this.collection(0);
    if (root === undefined || this.indent !== END) throw new NeedsWholeText();
    return root;
  }

  private isAt(pattern: RegExp): boolean {
    pattern.lastIndex = this.flow.at;
    return pattern.test(this.text);
  }

  /** Moves from the start of a line to the next content. */
  private toContent(): void {
    const { flow, text } = this;
    while (flow.at < text.length && this.isAt(BLANK_LINE)) flow.at = BLANK_LINE.lastIndex;
    const lineStart = flow.at;
    while (text[flow.at] === ' ') flow.at++;
    const isEnd = flow.at === text.length || (flow.at === lineStart && this.isAt(DOCUMENT_START));
    this.indent = isEnd ? END : flow.at - lineStart;
  }

  /** If the line has nothing more but a comment, moves to the next content and returns true. */
  private endsLine(): boolean {
    if (!this.isAt(LINE_END)) return false;
    this.flow.at = LINE_END.lastIndex;
    this.toContent();
    return true;
  }

  /** Reads a key with its colon. If there is none, it returns undefined and stays where it was. */
  private key(): Node | undefined {
    const { flow } = this;
    const start = flow.at;
    const key = flow.scalar('block');
    if (key && flow.at - start <= LONGEST_KEY && flow.take(COLON)) return key;
    flow.at = start;
    return undefined;
  }

  /** Reads the list or mapping that starts here. If none does, it returns undefined. */
  private collection(depth: number): Node | undefined {
    if (depth >= MAX_DEPTH) throw new NeedsWholeText();
    const { indent } = this;
    const offset = this.flow.at;
    if (this.isAt(DASH)) {
      const items: Node[] = [];
      while (this.indent === indent && this.isAt(DASH)) items.push(this.item(indent, depth + 1));
      return { kind: 'list', place: this.placeOf(offset), items: items.slice() };
    }
    const pairs: Pair[] = [];
    while (this.indent === indent) {
      const start = this.flow.at;
      const key = this.key();
      if (key === undefined && pairs.length === 0) return undefined;
      if (key === undefined) throw new NeedsWholeText();
      const { anchorsSeen } = this.builder;
      const value = this.value(indent, depth + 1) ?? this.byLibrary(start, indent, depth + 1);
      pairs.push({ key, value, definesAnchor: this.builder.anchorsSeen > anchorsSeen });
      if (this.indent > indent) throw new NeedsWholeText();
    }
    return this.builder.mapOf(offset, pairs);
  }

  private item(indent: number, depth: number): Node {
    const { flow } = this;
    const start = flow.at++;
    let item: Node | undefined;
    if (this.endsLine()) item = this.indent > indent ? this.collection(depth) : undefined;
    else {
      flow.take(SPACES);
      this.indent = indent + flow.at - start;
      item = this.collection(depth) ?? this.oneLine(indent, depth);
    }
    item ??= this.byLibrary(start, indent, depth);
    if (this.indent > indent) throw new NeedsWholeText();
    return item;
  }

  /** Reads what follows a key. A list may be indented no more than its key. */
  private value(indent: number, depth: number): Node | undefined {
    if (!this.endsLine()) return this.oneLine(indent, depth);
    return this.indent > indent || (this.indent === indent && this.isAt(DASH)) ? this.collection(depth) : undefined;
  }

  /** Reads a value that ends with its line. A next line that is indented more would be part of it. */
  private oneLine(indent: number, depth: number): Node | undefined {
    const { flow } = this;
    flow.take(SPACES);
    const start = flow.at;
    const found = flow.take(ALIAS) ?? flow.value(depth);
    if (found === undefined || !this.endsLine() || this.indent > indent) return undefined;
    return typeof found === 'string' ? this.builder.alias(found.slice(1), start, depth) : found;
  }

  /** Has the library read the list item or the pair at `start`, and returns its value. */
  private byLibrary(start: number, indent: number, depth: number): Node {
    const { flow, text } = this;
    flow.at = start;
    const isItem = this.isAt(DASH);
    do {
      flow.take(REST_OF_LINE);
      this.toContent();
    } while (this.indent > indent || (!isItem && this.indent === indent && this.isAt(DASH)));
    const piece = ' '.repeat(indent) + text.slice(start, flow.at - Math.max(this.indent, 0));
    const parsed = this.parsePiece(piece, start - indent);
    if (isSeq(parsed) && parsed.items.length === 1) return this.builder.build(parsed.items[0]!, depth, start);
    if (isMap(parsed) && parsed.items.length === 1) return this.builder.build(parsed.items[0]!.value, depth, start);
    throw new NeedsWholeText();
  }
}
