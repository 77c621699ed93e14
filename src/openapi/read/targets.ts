import { posix } from 'node:path';
import { Defect } from '../document-error.js';
import { fragmentOf, keysOf, percentDecoded } from '../pointer.js';

/** What a reference points at: a file's URL and the keys that lead into it. */
export interface RefTarget {
  file: string;
  keys: string[];
}

/** After a file's URL, this says that the file is read as text and not parsed. */
export const AS_TEXT = '#text';

/** Makes the function that finds a reference's target. `self` is the `$self` of an OpenAPI 3.2 document. */
export function targetResolver(
  rootFile: string,
  self: unknown,
): (ref: string, fromFile: string, place: string) => RefTarget {
  const selfUrl =
    typeof self === 'string' && URL.canParse(self, rootFile) ? new URL(self, rootFile).href : '';
  const selfFolder = selfUrl.slice(0, selfUrl.lastIndexOf('/') + 1);

  // A document is seldom read from where `$self` says. What it names below that place lies beside it.
  function fileAt(address: string, fromFile: string): string {
    const base = fromFile === rootFile ? selfUrl : fromFile;
    const named = selfUrl && URL.canParse(address, base) ? new URL(address, base).href : '';
    if (named && named === selfUrl) return rootFile;
    const isBelow =
      selfFolder !== '' && named.startsWith(selfFolder) && !named.startsWith(new URL('.', rootFile).href);
    return (isBelow ? new URL(`./${named.slice(selfFolder.length)}`, rootFile) : new URL(address, fromFile))
      .href;
  }

  return (ref, fromFile, place) => {
    const [address = '', fragment = ''] = ref.trim().split(/#(.*)/s);
    if (fragment !== '' && !percentDecoded(fragment).startsWith('/')) {
      throw new Defect(place, 'a $ref needs a JSON pointer after "#", such as #/components/schemas/Pet');
    }
    if (address !== '' && !URL.canParse(address, fromFile)) throw new Defect(place, 'the $ref is not a URL');
    return { file: address === '' ? fromFile : fileAt(address, fromFile), keys: keysOf(fragment) };
  };
}

/** The same target as text, if it is a whole file that is neither JSON nor YAML by its name. */
export function asText({ file, keys }: RefTarget): RefTarget | undefined {
  return keys.length > 0 || /\.(json|ya?ml)$/i.test(fileName(file))
    ? undefined
    : { file: file + AS_TEXT, keys };
}

export function targetId({ file, keys }: RefTarget): string {
  return file + fragmentOf(keys);
}

export function fileName(file: string): string {
  return percentDecoded(posix.basename(new URL(file).pathname));
}

const structuralKey =
  /^(components|schemas?|definitions|\$defs|properties|parameters|paths|responses|content)$/;

/** `Pet.yaml` and `models.yaml#/definitions/Pet` give `Pet`; `#/definitions/Pet/properties/id` gives `Pet_id`. */
export function suggestedName({ file, keys }: RefTarget): string {
  const isComponent = keys[0] === 'components' && keys.length === 3;
  const words = isComponent ? keys.slice(2) : keys.filter((key) => !structuralKey.test(key));
  return words.join('_') || posix.parse(fileName(file)).name;
}
