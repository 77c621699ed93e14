import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { describe, it } from 'vitest';

const programs = {
  nginx: ['nginx'],
  redis: ['redis-server'],
  chromium: ['chromium', 'chromium-browser', 'google-chrome'],
  dnsmasq: ['dnsmasq'],
  curl: ['curl'],
};

type Part = keyof typeof programs | 'corpus';

/** Where a real part is on this machine, if it is there. */
export function locate(part: Part): string | undefined {
  if (part === 'corpus') return [process.env.OPENAPI_CORPUS ?? ''].find((folder) => existsSync(folder));
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return programs[part].flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
}

/** A suite that needs real parts. Without them it says that it is skipped, or fails when CI=true. */
export function describeWith(parts: Part[], title: string, suite: () => void) {
  const missing = parts.filter((part) => !locate(part));
  if (missing.length === 0) return void describe(title, suite);
  const reason = `${title} (needs ${missing.join(', ')})`;
  if (process.env.CI === 'true') {
    return it(reason, () => {
      throw new Error(`Not found on this machine: ${missing.join(', ')}`);
    });
  }
  process.stderr.write(`Skipped: ${reason}\n`);
  it.skip(reason, () => {});
}
