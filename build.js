// Compiles into dist/, and copies there the files that the code reads by a path relative to itself.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';

rmSync('dist', { recursive: true, force: true });
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const { status } = spawnSync(process.execPath, [tsc], { stdio: 'inherit' });
if (status !== 0) process.exit(status ?? 1);

for (const folder of ['proto', 'src/counters/redis/lua']) cpSync(folder, `dist/${folder}`, { recursive: true });
chmodSync('dist/cmd/weir.js', 0o755);
