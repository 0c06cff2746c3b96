// Builds dist/. The code is bundled with the libraries that it uses, which makes weir quicker to start, and smaller in
// memory and on disk. Code that is imported on demand stays in files of its own.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { build } from 'esbuild';

rmSync('dist', { recursive: true, force: true });
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
// The status page runs in a browser, so it is a project of its own, and is not bundled.
for (const args of [['.', '--emitDeclarationOnly', '--outDir', 'dist/declarations'], ['src/page']]) {
  const { status } = spawnSync(process.execPath, [tsc, '-p', ...args], { stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

/** Copies a declaration file, and those that it imports, to dist/ for ESM and to dist/cjs/ for CommonJS. */
function keepDeclarations(file) {
  const text = readFileSync(join('dist/declarations', file), 'utf8');
  for (const folder of ['dist', 'dist/cjs']) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), text);
  }
  for (const [, path] of text.matchAll(/from '(\.[^']*)\.js'/g)) keepDeclarations(join(dirname(file), `${path}.d.ts`));
}

keepDeclarations('src/index.d.ts');
rmSync('dist/declarations', { recursive: true });

const shared = {
  // fastify loads these only for schemas and for `inject`, which weir does not use.
  external: ['@fastify/ajv-compiler', '@fastify/fast-json-stringify-compiler', 'light-my-request'],
  bundle: true,
  platform: 'node',
  target: 'node20',
  logLevel: 'warning',
  // V8 keeps all source text in memory. Names stay, for stack traces.
  minifyWhitespace: true,
  lineLimit: 160,
  legalComments: 'none',
};

const { metafile } = await build({
  ...shared,
  entryPoints: [
    'cmd/weir.ts',
    'src/index.ts',
    'src/rules/sources/loader.ts',
    'src/xds/loader.ts',
    { in: 'src/grpc/reflection/worker.ts', out: 'src/grpc/reflection-worker' },
  ],
  outdir: 'dist',
  // Both src/base/package-files.ts and the reflection library find their files from two folders down.
  chunkNames: 'src/chunks/[name]-[hash]',
  splitting: true,
  format: 'esm',
  metafile: true,
  // The bundled CommonJS libraries need `require` for Node's own modules, and `__dirname` to find their proto files.
  banner: {
    js: `import { createRequire as bundleRequire } from 'node:module'; import { fileURLToPath as bundlePath } from 'node:url';
const require = bundleRequire(import.meta.url), __dirname = bundlePath(new URL('.', import.meta.url));`,
  },
});

// Node before 20.19 cannot `require` an ES module, so the API has a second bundle. It too lies two folders down.
await build({
  ...shared,
  entryPoints: ['src/index.ts'],
  outfile: 'dist/cjs/src/index.js',
  format: 'cjs',
  define: { 'import.meta.url': 'bundleUrl' },
  banner: { js: `'use strict'; const bundleUrl = require('node:url').pathToFileURL(__filename).href;` },
});
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');

/** Returns the name, version and licence of each library that has code in the bundle. */
function notices() {
  const bundled = Object.values(metafile.outputs).flatMap(({ inputs }) => Object.keys(inputs));
  const folders = new Set(bundled.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
  return [...folders].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
    const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
    return [
      `# ${name} ${version} (${license})`,
      ...files.map((file) => readFileSync(`${folder}/${file}`, 'utf8').trim()),
    ].join('\n\n');
  });
}

writeFileSync('dist/THIRD-PARTY-NOTICES.txt', `${notices().join('\n\n')}\n`);
for (const folder of ['proto', 'src/counters/kinds', 'src/redis/scripts', 'src/page', 'src/replay/output']) {
  cpSync(folder, `dist/${folder}`, { recursive: true, filter: (path) => !/\.(ts|json)$/.test(path) });
}
cpSync('node_modules/@grpc/reflection/build/proto/grpc/reflection', 'dist/proto/grpc/reflection', { recursive: true });
chmodSync('dist/cmd/weir.js', 0o755);
