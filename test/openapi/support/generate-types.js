// Writes FILE.ts with the types of each OpenAPI document FILE.
import { writeFile } from 'node:fs/promises';
import { register } from 'node:module';
import { pathToFileURL } from 'node:url';

register('./typescript-5.js', import.meta.url);
const { default: generate, astToString } = await import('openapi-typescript');

for (const file of process.argv.slice(2)) {
  await writeFile(`${file}.ts`, astToString(await generate(pathToFileURL(file))));
}
