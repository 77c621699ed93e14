import { describeError } from '../../http/problem.js';
import { fieldsOf } from '../../openapi/fields.js';

/** As an endpoint's `openapi`, this stands for whichever of the usual paths has a document. */
export const ANY_USUAL_PATH = 'auto';
export const USUAL_PATHS = ['/openapi.json', '/openapi.yaml', '/swagger.json', '/v3/api-docs'];

/** The first of the usual paths that has a document. Rejects with what each of them gave. */
export async function findDocument(
  load: (path: string) => Promise<unknown>,
): Promise<{ path: string; document: unknown }> {
  const problems: string[] = [];
  for (const path of USUAL_PATHS) {
    try {
      const document = await load(path);
      // Many servers answer any path with 200, so the content must say what it is.
      if (['paths', 'openapi', 'swagger'].some((field) => field in fieldsOf(document)))
        return { path, document };
      problems.push(`${path}: not an OpenAPI document`);
    } catch (error) {
      problems.push(describeError(error));
    }
  }
  throw new Error(problems.join('; '));
}
