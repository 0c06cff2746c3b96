// Runs shell commands on a copy of the project, as a user would on a fresh clone.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { folderWith, run } from './scope.js';

// npm tells its scripts where this checkout is, which would lead a nested npm back here.
export const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local)/.test(name)),
  ),
  PATH: process.env.PATH.split(':')
    .filter((folder) => !folder.startsWith(resolve('node_modules')))
    .join(':'),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
};

export async function shell(command, cwd) {
  const { code, stdout, stderr } = await run('sh', ['-ec', command], { cwd, env });
  if (code !== 0) throw new Error(`${command} failed:\n${stdout}${stderr}`);
  return stdout;
}

/** Copies the files that a clone would have, plus any uncommitted changes, to a scratch folder. */
export function copyOfCheckout() {
  const folder = folderWith();
  const listed = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    encoding: 'utf8',
  });
  for (const file of listed.split('\0').filter(existsSync)) cpSync(file, join(folder, file));
  return folder;
}
