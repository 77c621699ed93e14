import { posix } from 'node:path';
import { Defect } from '../document-error.js';
import { fragmentOf, keysOf, percentDecoded } from '../pointer.js';

/** What a reference points at: a file's URL and the keys that lead into it. */
export interface Target {
  file: string;
  keys: string[];
}

export function targetOf(ref: string, fromFile: string, place: string): Target {
  const [address = '', fragment = ''] = ref.trim().split(/#(.*)/s);
  if (fragment !== '' && !percentDecoded(fragment).startsWith('/')) {
    throw new Defect(place, 'a $ref needs a JSON pointer after "#", such as #/components/schemas/Pet');
  }
  if (address !== '' && !URL.canParse(address, fromFile)) throw new Defect(place, 'the $ref is not a URL');
  return { file: address === '' ? fromFile : new URL(address, fromFile).href, keys: keysOf(fragment) };
}

export function targetId({ file, keys }: Target): string {
  return file + fragmentOf(keys);
}

export function fileName(file: string): string {
  return percentDecoded(posix.basename(new URL(file).pathname));
}

const structuralKey =
  /^(components|schemas?|definitions|\$defs|properties|parameters|paths|responses|content)$/;

/** `Pet.yaml` and `models.yaml#/definitions/Pet` give `Pet`; `#/definitions/Pet/properties/id` gives `Pet_id`. */
export function suggestedName({ file, keys }: Target): string {
  const isComponent = keys[0] === 'components' && keys.length === 3;
  const words = isComponent ? keys.slice(2) : keys.filter((key) => !structuralKey.test(key));
  return words.join('_') || posix.parse(fileName(file)).name;
}
