import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished, vi } from 'vitest';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** A folder with these files, removed when the running test ends. */
export function folderWith(files: Record<string, string | Buffer> = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'meldgate-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

interface Options {
  cwd?: string;
  env?: Record<string, string>;
  input?: string;
}

/** Starts the built command. It is ended when the running test ends. */
export function launch(args: string[], { cwd, env, input = '' }: Options = {}) {
  const child = spawn(process.execPath, [MAIN, ...args], { cwd, env: { ...process.env, PORT: '', ...env } });
  const output = { stdout: '', stderr: '' };
  child.stdout.on('data', (chunk) => (output.stdout += chunk));
  child.stderr.on('data', (chunk) => (output.stderr += chunk));
  child.stdin.end(input);
  const exited = once(child, 'close').then(([code]) => ({ code, ...output }));
  onTestFinished(() => void child.kill('SIGKILL'));
  /** Waits until standard output matches, and gives the match. */
  const printed = (pattern: RegExp) =>
    vi.waitFor(() => {
      const match = pattern.exec(output.stdout);
      if (!match) throw new Error(`Nothing matches ${pattern} in:\n${output.stdout}${output.stderr}`);
      return match;
    }, 20_000);
  return { child, output, exited, printed };
}

export function run(args: string[], options?: Options) {
  return launch(args, options).exited;
}
