import { writeFile } from 'node:fs/promises';
import { documentToJson, documentToYaml } from '../openapi/serialise.js';

/** Writes an OpenAPI document: to `output` as YAML or JSON by its ending, or as JSON to stdout. */
export async function writeDocument(document: unknown, output?: string): Promise<void> {
  if (output !== undefined) {
    return writeFile(output, /\.ya?ml$/i.test(output) ? documentToYaml(document) : documentToJson(document));
  }
  // Waits until a pipe has taken it all, so that the process may exit afterwards.
  await new Promise((resolve) => process.stdout.write(documentToJson(document), resolve));
}
