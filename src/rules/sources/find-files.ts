import type { Stats } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { extname, join } from 'node:path';
import { getSystemErrorMap } from 'node:util';
import type { Mistake } from '../mistakes.js';

/** A ConfigMap's keys often have no extension. Other files are a README, an editor's backup or the like. */
const RULE_EXTENSIONS = ['.yaml', '.yml', '.json', ''];

export interface Listing {
  readonly files: readonly string[];
  /** Files in a folder that were passed over for their extension. */
  readonly skipped: readonly string[];
  readonly mistakes: readonly Mistake[];
  /** Differs after any change to the set of files or to one of them. */
  readonly signature: string;
}

export function unreadable(path: string, error: unknown): Mistake {
  const { errno, message } = error as NodeJS.ErrnoException;
  return { place: path, message: `cannot be read: ${getSystemErrorMap().get(errno ?? 0)?.[1] ?? message}` };
}

/** The rule files at these paths: in the order given, and by name within a folder. Links are followed. */
export async function findFiles(paths: readonly string[]): Promise<Listing> {
  const files: string[] = [];
  const skipped: string[] = [];
  const mistakes: Mistake[] = [];
  const stamps: unknown[] = [];
  // A file that can be reached in two ways is read once, and a loop of links ends.
  const seen = new Set<string>();

  /** Resolves to the number of rule files at the path, or of what may hide some. */
  async function visit(path: string, named: boolean): Promise<number> {
    const wanted = named || RULE_EXTENSIONS.includes(extname(path).toLowerCase());
    let stats: Stats;
    let names: string[] | undefined;
    try {
      stats = await stat(path);
      if (stats.isDirectory()) names = await readdir(path);
    } catch (error) {
      if (wanted) mistakes.push(unreadable(path, error));
      return Number(wanted);
    }
    if (!names && !(named || (wanted && stats.isFile()))) {
      skipped.push(path);
      return 0;
    }
    const identity = stats.ino === 0 ? path : `${stats.dev}:${stats.ino}`;
    if (seen.has(identity)) return 1;
    seen.add(identity);

    if (!names) {
      files.push(path);
      // A pipe can be read only once, so it never counts as changed.
      if (stats.isFile()) stamps.push(identity, stats.size, stats.mtimeMs, stats.ctimeMs);
      return 1;
    }
    let found = 0;
    for (const name of names.sort()) if (!name.startsWith('.')) found += await visit(join(path, name), false);
    return found;
  }

  for (const path of paths) {
    if ((await visit(path, true)) > 0) continue;
    mistakes.push({ place: path, message: 'the folder has no rule files (.yaml, .yml, .json or no extension)' });
  }
  return { files, skipped, mistakes, signature: JSON.stringify([files, stamps, mistakes]) };
}
