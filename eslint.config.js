import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

/** The folders of src/ that each folder may import, beside `base`, which all may. Imports point one way; see docs/architecture.md. */
const MAY_IMPORT = {
  base: [],
  rules: ['counters/kinds'],
  counters: [],
  redis: ['counters'],
  http2: [],
  page: [],
  limiter: ['rules', 'counters'],
  quota: ['limiter', 'rules', 'counters'],
  settings: ['rules'],
  telemetry: ['quota', 'limiter', 'rules', 'redis', 'counters'],
  grpc: ['quota', 'limiter', 'rules', 'http2'],
  http: ['limiter', 'rules', 'counters/kinds', 'page'],
  xds: ['grpc', 'rules'],
  replay: ['settings', 'limiter', 'rules', 'counters'],
  client: ['grpc', 'limiter', 'settings', 'rules'],
  middleware: ['client'],
  server: [
    'client',
    'xds',
    'quota',
    'grpc',
    'http',
    'page',
    'telemetry',
    'settings',
    'limiter',
    'rules',
    'redis',
    'counters',
  ],
};
const INNER = ['rules', 'counters', 'limiter', 'quota', 'http2', 'redis', 'base'];
const SERVER_PACKAGES = '^(@grpc/.*|protobufjs.*|fastify|prom-client|pino|(node:)?(http|https|http2))$';

const importDirections = Object.entries(MAY_IMPORT).map(([folder, allowed]) => {
  const banned = [...Object.keys(MAY_IMPORT), 'cmd'].filter(
    (other) => other !== folder && other !== 'base' && !allowed.includes(other),
  );
  const patterns = [
    {
      regex: `^(\\.\\./)+((src/)?(?!(${[folder, ...allowed].join('|')})/)(${banned.join('|')})/|index\\.js$)`,
      message: `src/${folder} may import ${allowed.join(', ') || 'no other folder'}.`,
    },
  ];
  if (INNER.includes(folder)) {
    patterns.push({ regex: SERVER_PACKAGES, message: `src/${folder} knows no server, wire type or metrics client.` });
  }
  return { files: [`src/${folder}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
});

export default defineConfig(
  { ignores: ['dist', '.tools'] },
  js.configs.recommended,
  ts.configs.recommended,
  { files: ['**/*.js'], languageOptions: { globals: { process: 'readonly' } } },
  {
    files: ['src/**/*.ts', 'cmd/**/*.ts', 'bench/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  { files: ['cmd/**/*.ts'], ignores: ['cmd/output.ts'], rules: { 'no-console': 'error' } },
  importDirections,
);
