import { referencedName } from '../../openapi/resolve.js';
import { nounOf, wordsOf } from '../../openapi/words.js';
import type { Shape } from '../shapes.js';
import { firstSentence } from './keys.js';

// A key that is named for its role, as `owner_id` is, may have a schema that says which thing it means.

/** The words of a thing's name, and the word for its key. */
export interface Stated {
  readonly words: readonly string[];
  readonly by: string;
  readonly source: 'type' | 'description';
}

const ID = '(s?id|uuid|guid|identifier)s?';
const START = '^(?:the |an? )?(?:unique )?';
const NAME = '((?:[a-z]+ ){0,2}?[a-z]+)';
/** Only a clause about the thing may follow. In "the ID of the order in the shop", the id is the shop's. */
const END = '(?:\\.?$| (?:that|who|which|(?:to|for|with|by|from) (?:which|whom)|associated with)\\b)';
const ID_OF_THING = new RegExp(`${START}${ID} of (?:the|an?) ${NAME}${END}`);
const THING_ID = new RegExp(`${START}${NAME} ${ID}${END}`);

/** From a type such as `UserId`, or a description such as "The ID of the user who owns it". */
export function statedThings({ schema }: Shape): Stated[] {
  const { $ref, allOf } = schema.items ?? schema;
  const type = wordsOf(referencedName($ref ?? allOf?.[0]?.$ref ?? ''));
  const sentence = firstSentence(schema.description)
    .replaceAll(/\]\([^()]*\)|[[`*]/g, '')
    .replaceAll(/(?<=[a-z])(?=[A-Z])/g, ' ')
    .trim()
    .toLowerCase();
  const [, idBefore, nameAfter] = ID_OF_THING.exec(sentence) ?? [];
  const [, name = nameAfter, id = idBefore] = (nameAfter === undefined && THING_ID.exec(sentence)) || [];
  const stated: Stated[] = [
    { words: type.slice(0, -1), by: nounOf(type.slice(-1)), source: 'type' },
    { words: wordsOf(name ?? ''), by: id === 'sid' ? id : 'id', source: 'description' },
  ];
  return stated.filter(({ words, by }) => words.length > 0 && /^(?:s?id|uuid)$/.test(by));
}
