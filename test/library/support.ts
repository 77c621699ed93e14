import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { folderWith } from '../support/command.js';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));

/** The programs in the library's manual page and in examples/library, each with its heading or file name. */
export function manualExamples() {
  const page = readFileSync(join(ROOT, 'docs/library.md'), 'utf8');
  const inPage = [...page.matchAll(/^```(?:ts|js)\n(.*?)^```/gms)].map(({ 1: code, index }) => ({
    heading: page
      .slice(0, index)
      .match(/(?<=^#+ ).*/gm)!
      .at(-1)!,
    code,
  }));
  const folder = join(ROOT, 'examples/library');
  const inFiles = readdirSync(folder).map((name) => ({
    heading: name,
    code: readFileSync(join(folder, name), 'utf8'),
  }));
  return [...inPage, ...inFiles];
}

/** Runs a program that imports the built package. It fails unless the program ends by itself, with 0. */
export function runProgram(code: string) {
  const cwd = folderWith({ 'program.mjs': code });
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/meldgate'));
  for (const name of ['koa', 'ws', 'zod']) {
    symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name));
  }
  const env = { ...process.env, FORCE_COLOR: undefined };
  return promisify(execFile)(process.execPath, ['program.mjs'], { cwd, env, timeout: 28_000 });
}
