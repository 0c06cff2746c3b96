import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { RE2JS } from 're2js';
import { toBytes, toText, type Bytes } from '../bytes.js';

export const PATTERN_KINDS = ['glob', 'regex', 'cidr'] as const;
export type PatternKind = (typeof PATTERN_KINDS)[number];

export interface Pattern {
  readonly accepts: (value: Bytes) => boolean;
  /** Of a CIDR range; 0 for the other kinds. */
  readonly prefixBits: number;
}

/** `*` is any run of characters. Taking the earliest place for each literal part needs no backtracking. */
function glob(text: string): Pattern {
  const middle = toBytes(text).split('*');
  const first = middle.shift()!;
  const last = middle.pop();
  const accepts = (value: Bytes): boolean => {
    if (last === undefined) return value === first;
    if (!value.startsWith(first) || !value.endsWith(last)) return false;
    let at = first.length;
    for (const part of middle) {
      const found = value.indexOf(part, at);
      if (found < 0) return false;
      at = found + part.length;
    }
    return at <= value.length - last.length;
  };
  return { accepts, prefixBits: 0 };
}

function regex(text: string): Pattern {
  const compiled = RE2JS.compile(text);
  return { accepts: (value) => compiled.testExact(toText(value)), prefixBits: 0 };
}

type Address = ipaddr.IPv4 | ipaddr.IPv6;

// One value is often tried against many ranges in a row.
let lastValue: string | undefined;
let lastAddress: Address | undefined;

/** An IPv4 address written as IPv6 (`::ffff:10.0.0.1`) is IPv4. Node's check rules out spellings such as `0x7f.1`. */
function addressOf(value: string): Address | undefined {
  if (value !== lastValue) {
    lastValue = value;
    lastAddress = isIP(value) !== 0 && ipaddr.isValid(value) ? ipaddr.process(value) : undefined;
  }
  return lastAddress;
}

function cidr(text: string): Pattern {
  const [, host = '', typedBits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const range = addressOf(host);
  const hostBits = isIP(host) === 4 ? 32 : 128;
  const freeBits = hostBits - Number(typedBits ?? hostBits);
  const prefixBits = (range?.kind() === 'ipv4' ? 32 : 128) - freeBits;
  if (range === undefined || freeBits < 0 || prefixBits < 0) {
    throw new Error('expected an address range such as 10.0.0.0/8 or 2001:db8::/32');
  }
  const accepts = (value: Bytes): boolean => {
    const address = addressOf(value);
    return address?.kind() === range.kind() && address.match(range, prefixBits);
  };
  return { accepts, prefixBits };
}

/** Throws an Error that says why, when the text is no such pattern. */
export function compilePattern(kind: PatternKind, text: string): Pattern {
  return { glob, regex, cidr }[kind](text);
}
