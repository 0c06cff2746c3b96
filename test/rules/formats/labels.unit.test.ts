import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { compile, compileSet } from '../../support/rules.js';

const FILE = `domains:
  - domain: shop
    rules:
      - name: café
        labels:
          - key: plan
            value: free
          - key: user_id
        limit: { requests: 100, unit: minute }
`;
const RULE = {
  domain: 'shop',
  name: 'café',
  labels: [
    { key: 'plan', kind: 'exact', text: 'free', shared: false },
    { key: 'user_id', kind: 'any', text: '', shared: false },
  ],
  limits: [{ requests: 100, window: 'sliding', windowMs: 60_000, timeZone: 'UTC' }],
  syncRate: 0,
  maxDrift: 0.01,
  charge: 'admitted',
  shadow: false,
  replaces: [],
  onStoreFailure: 'local',
};
const withRule = (text) => compile(`domains: [{ domain: d, rules: [{ ${text} }] }]`)[0];

function mistakesIn(content, file) {
  try {
    compile(content, file);
  } catch (error) {
    return error.message.split('\n');
  }
  return [];
}

test.each([
  ['plain', FILE],
  ['with a byte-order mark', `\ufeff${FILE}`],
  ['with CRLF', FILE.replaceAll('\n', '\r\n')],
  ['in UTF-16', Buffer.from(`\ufeff${FILE}`, 'utf16le')],
  ['in UTF-16 with no mark', Buffer.from(FILE, 'utf16le')],
  ['in big-endian UTF-16', Buffer.from(`\ufeff${FILE}`, 'utf16le').swap16()],
  ['between empty documents', `---\n# a comment\n---\n${FILE}...\n---\n`],
  ["with r8limiter's keys in other letter case", FILE.replace('domains', 'Domains').replace('requests', 'REQUESTS')],
  [
    'as JSON with tabs',
    JSON.stringify(
      {
        domains: [
          {
            domain: 'shop',
            rules: [
              {
                name: 'café',
                labels: [
                  { key: 'plan', value: 'free' },
                  { key: 'user_id', value: null },
                ],
                limit: { requests: '100', unit: 'Minutes' },
              },
            ],
          },
        ],
      },
      null,
      '\t',
    ),
  ],
  [
    'with anchors and merge keys',
    `defaults:\n  limit: &limit { requests: 1, unit: minute }\n${FILE.replace(/limit: .*/, 'limit: { requests: 100, <<: *limit }')}`,
  ],
])('a file saved %s gives the same rule', (_, content) => {
  expect(compile(content)).toMatchObject([RULE]);
});

test('a domain may be spread over documents', () => {
  expect(compile(`${FILE}---\n${FILE.replace('free', 'paid')}`).map(({ place }) => place.line)).toEqual([4, 14]);
});

test.each(['true', 'no', '007', '1.10', '0x1F', '1e3', '2026-01-01', '.inf'])(
  'the value %s stays as typed',
  (value) => {
    expect(withRule(`labels: [{ key: k, value: ${value} }], limit: unlimited`).labels[0].text).toBe(value);
  },
);

test.each([
  ['""', 'any'],
  ['', 'any'],
  ['~', 'any'],
  ['null', 'any'],
  ['"null"', 'exact'],
])('the value %j is of the kind %s', (value, kind) => {
  expect(withRule(`labels: [{ key: k, value: ${value} }], limit: unlimited`).labels[0].kind).toBe(kind);
});

test.each([
  ['requests: 30_000_000_000, unit: WEEKS', 30e9, 604_800_000],
  ['requests: 1e3, per: 1m30s', 1000, 90_000],
  ['requests: 0, per: 1.1s', 0, 1100],
  ['requests: 5, unit: year', 5, 31_536_000_000],
])('the limit { %s } is %d per %d ms', (text, requests, windowMs) => {
  expect(withRule(`limit: { ${text} }`).limits).toMatchObject([{ requests, windowMs }]);
});

test('every addition is read', () => {
  const more =
    'sync_rate: 0.25, maxDrift: 2.5%, charge: always, shadow: yes, onStoreFailure: deny, name: "two\\nlines"';
  const limit = '[{ requests: 1, unit: month, window: calendar, timeZone: europe/lisbon }]';
  expect(withRule(`labels: [{ key: k, glob: 'a*', shared: true }], limit: ${limit}, ${more}`)).toMatchObject({
    name: 'two lines',
    labels: [{ kind: 'glob', text: 'a*', shared: true }],
    limits: [{ window: 'calendar', timeZone: 'Europe/Lisbon' }],
    syncRate: 0.25,
    maxDrift: 0.025,
    charge: 'always',
    shadow: true,
    onStoreFailure: 'deny',
  });
});

// Each fixture ends with the messages that it must produce, on lines that start with "#>".
test.each(readdirSync('test/fixtures/mistakes'))('%s gets every mistake, with its place', (name) => {
  const content = readFileSync(`test/fixtures/mistakes/${name}`, 'utf8');
  const wanted = content.match(/^#> .*/gm).map((line) => `${name}:${line.slice(3)}`);
  expect(mistakesIn(content, name)).toEqual(wanted);
});

describe('a file past a bound is refused by its name', () => {
  const laughs = Array.from({ length: 12 }, (_, i) => `a${i + 1}: &a${i + 1} [${Array(9).fill(`*a${i}`)}]`);
  const chain = Array.from({ length: 700 }, (_, i) => `a${i + 1}: &a${i + 1} [*a${i}]`);
  test.each([
    ['deep flow nesting', '['.repeat(1_000_000), 'limit of 640 levels'],
    ['deep block nesting', '- '.repeat(100_000), 'limit of 640 levels'],
    ['641 levels', `${'['.repeat(641)}${']'.repeat(641)}`, 'limit of 640 levels'],
    ['nesting through aliases', ['a0: &a0 x', ...chain].join('\n'), 'limit of 640 levels'],
    ['aliases that multiply', ['a0: &a0 x', ...laughs].join('\n'), 'aliases expand past the limit'],
    ['an alias to itself', 'domains: &a [*a]', 'has no anchor before it'],
    ['Latin-1', Buffer.from(FILE, 'latin1'), 'rules.yaml:4:18: this is not valid UTF-8'],
    ['NUL bytes', `${FILE}\0\0\0`, 'rules.yaml:10:1: this is a control character'],
  ])('%s', (_, content, message) => {
    expect(mistakesIn(content)[0]).toContain(message);
  });

  test('640 levels are within it', () => {
    expect(compile(`x-deep: ${'['.repeat(639)}x${']'.repeat(639)}\n${FILE}`)).toHaveLength(1);
  });
});

test.each(['second', 'minute', 'day', 'month'])('"per: %s" means the same as that unit', (unit) => {
  const limitsWith = (key) =>
    compile(`domains: [{domain: d, rules: [{limit: {requests: 1, ${key}: ${unit}}}]}]`)[0].limits;
  expect(limitsWith('per')).toEqual(limitsWith('unit'));
});

test.each([
  ['{\n  // plans\n  "domains": []\n}', '2:3'],
  ['{ "x-url": "a\\"//b", "domains": [] /* none */ }', '1:36'],
  ['// plans\n{ "domains": [] }', '1:1'],
  ['domains:\n  // plans\n  - domain: d', '2:3'],
])("a comment in JavaScript's style is named as the one mistake in %j", (content, place) => {
  expect(mistakesIn(content)).toEqual([expect.stringContaining(`rules.yaml:${place}: comments that start with //`)]);
});

test('such a comment gets a warning where it becomes part of a value', () => {
  const { warnings } = compileSet('{"domains": [{"domain": // ours\n "d", "rules": [{"limit": "unlimited"}]}]}');
  expect(warnings).toContainEqual(expect.stringContaining('1:25: comments that start with //'));
});
