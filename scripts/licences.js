import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Writes the licences of the packages in a bundle's `output` beside it. */
export function writeLicences(output, destination) {
  const moduleIds = output.flatMap((chunk) => chunk.moduleIds ?? []);
  const folders = new Set(
    moduleIds.flatMap((id) => /^.*node_modules[/\\](@[^/\\]+[/\\])?[^/\\]+/.exec(id)?.[0] ?? []),
  );
  const notices = [...folders]
    .toSorted((a, b) => a.localeCompare(b))
    .map((folder) => {
      const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
      const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
      const texts = files.map((file) => readFileSync(join(folder, file), 'utf8'));
      return [`== ${name} ${version} (${license ?? 'see below'})`, ...texts].join('\n\n');
    });
  writeFileSync(join(destination, 'LICENSES.txt'), notices.join('\n\n'));
}
