import { posix } from 'node:path';
import { Defect } from '../document-error.js';
import { fieldsOf, isFields, own } from '../fields.js';
import { limits } from '../limits.js';
import { claimName, componentName } from '../names.js';
import { childPointer, fragmentOf, keysOf, percentDecoded, valueAt } from '../pointer.js';
import { mapDiscriminator } from '../references.js';
import type { Fields } from '../types.js';
import { mapChildren, type Kind } from '../walk.js';
import { homesIn } from './dialect.js';

interface Hoisted {
  target: RefTarget;
  kind: Kind;
  home: string[];
  name: string;
}

/**
 * Rewrites a document so that every `$ref` names one of its components. What lies in other files, or
 * in the middle of this one, becomes a component; what can't be one, such as a path, is copied in place.
 */
export class Bundle {
  readonly document: Fields;
  /** Files that are needed and weren't given, each with a place that refers to it. */
  readonly missing = new Map<string, string>();
  readonly #rootFile: string;
  readonly #files: Map<string, unknown>;
  readonly #homes: Map<Kind, string[]>;
  readonly #taken = new Map<Kind, Set<string>>();
  readonly #hoisted = new Map<string, Hoisted>();
  #visits = 0;

  constructor(rootFile: string, files: Map<string, unknown>) {
    const root = files.get(rootFile);
    if (!isFields(root)) throw new Defect('', 'not an OpenAPI document: expected an object');
    this.#rootFile = rootFile;
    this.#files = files;
    this.#homes = homesIn(root);
    for (const [kind, home] of this.#homes) this.#keepGivenNames(kind, home);
    this.document = fieldsOf(this.#visit(root, 'document', rootFile, '#', 0));
    for (const hoisted of this.#hoisted.values()) this.#store(hoisted);
  }

  /** `Pet: {$ref: pet.yaml}` among the components names that file for all who refer to it. */
  #keepGivenNames(kind: Kind, home: string[]): void {
    let section: RefTarget = { file: this.#rootFile, keys: [] };
    for (const key of home) section = this.#aliasTarget({ ...section, keys: [...section.keys, key] });
    const names = Object.keys(fieldsOf(this.#valueOf(section)));
    this.#taken.set(kind, new Set(names));
    for (const name of names) {
      const target = this.#aliasTarget({ ...section, keys: [...section.keys, name] });
      const id = kind + targetId(target);
      const isNew = target.file !== this.#rootFile && !this.#hoisted.has(id);
      if (isNew && this.#valueOf(target) !== undefined) this.#hoisted.set(id, { target, kind, home, name });
    }
  }

  #aliasTarget(alias: RefTarget): RefTarget {
    const { $ref } = fieldsOf(this.#valueOf(alias));
    return typeof $ref === 'string' ? targetOf($ref, alias.file, this.#placeOf(alias)) : alias;
  }

  #visit(value: unknown, kind: Kind, file: string, place: string, depth: number): unknown {
    if (depth > limits.depth) throw new Defect(place, 'nested too deeply, or includes itself');
    if (++this.#visits > limits.values) throw new Defect(place, 'too large once its references are expanded');
    if (isFields(value) && typeof value.$ref === 'string' && !this.#homes.has(kind)) {
      const { $ref, ...siblings } = value;
      const target = targetOf($ref, file, place);
      if (!this.#isThere(target, place)) return undefined;
      const included = this.#visit(
        this.#valueOf(target),
        kind,
        target.file,
        this.#placeOf(target),
        depth + 1,
      );
      return isFields(included)
        ? { ...included, ...fieldsOf(this.#visit(siblings, kind, file, place, depth)) }
        : included;
    }
    const copy = mapChildren(value, kind, place, (child, childKind, childPlace) =>
      this.#visit(child, childKind, file, childPlace, depth + 1),
    );
    if (!isFields(copy)) return copy;
    if (typeof copy.$ref === 'string') copy.$ref = this.#refer(targetOf(copy.$ref, file, place), kind, place);
    if (kind !== 'schema') return copy;
    return mapDiscriminator(copy, (text) =>
      /[#/]|\.(json|ya?ml)$/i.test(text)
        ? this.#refer(targetOf(text, file, place), kind, place)
        : fragmentOf([...(this.#homes.get(kind) ?? []), text]),
    );
  }

  #refer(target: RefTarget, kind: Kind, place: string): string {
    const home = this.#homes.get(kind) ?? [];
    if (target.file === this.#rootFile) {
      // It may be missing here: another service's document can define it.
      const parent = target.keys.slice(0, -1).join('/');
      const isSchemaOfOtherVersion =
        kind === 'schema' && /^(definitions|components\/schemas)$/.test(parent) && !this.#valueOf(target);
      if (parent === home.join('/') || isSchemaOfOtherVersion) {
        return fragmentOf([...home, ...target.keys.slice(-1)]);
      }
    }
    if (!this.#isThere(target, place)) return '';
    const id = kind + targetId(target);
    const name =
      this.#hoisted.get(id)?.name ??
      claimName(componentName(suggestedName(target)), this.#taken.get(kind) ?? new Set());
    this.#hoisted.set(id, { target, kind, home, name });
    return fragmentOf([...home, name]);
  }

  #store({ target, kind, home, name }: Hoisted): void {
    const component = this.#visit(this.#valueOf(target), kind, target.file, this.#placeOf(target), 0);
    const section = home.reduce((parent, key) => fieldsOf((parent[key] ??= {})), this.document);
    const { $ref: _alias, ...siblings } = fieldsOf(own(section, name));
    const value = { ...fieldsOf(component), ...siblings };
    Object.defineProperty(section, name, { value, enumerable: true, writable: true, configurable: true });
  }

  #isThere(target: RefTarget, place: string): boolean {
    if (!this.#files.has(target.file)) {
      if (!this.missing.has(target.file)) this.missing.set(target.file, place);
      return false;
    }
    if (this.#valueOf(target) !== undefined) return true;
    throw new Defect(place, `the $ref leads to ${this.#placeOf(target)}, which does not exist`);
  }

  #valueOf({ file, keys }: RefTarget): unknown {
    return valueAt(this.#files.get(file), keys);
  }

  #placeOf({ file, keys }: RefTarget): string {
    return childPointer(`${file === this.#rootFile ? '' : fileName(file)}#`, ...keys);
  }
}

/** What a reference points at: a file's URL and the keys that lead into it. */
export interface RefTarget {
  file: string;
  keys: string[];
}

function targetOf(ref: string, fromFile: string, place: string): RefTarget {
  const [address = '', fragment = ''] = ref.trim().split(/#(.*)/s);
  if (fragment !== '' && !percentDecoded(fragment).startsWith('/')) {
    throw new Defect(place, 'a $ref needs a JSON pointer after "#", such as #/components/schemas/Pet');
  }
  if (address !== '' && !URL.canParse(address, fromFile)) throw new Defect(place, 'the $ref is not a URL');
  return { file: address === '' ? fromFile : new URL(address, fromFile).href, keys: keysOf(fragment) };
}

function targetId({ file, keys }: RefTarget): string {
  return file + fragmentOf(keys);
}

function fileName(file: string): string {
  return percentDecoded(posix.basename(new URL(file).pathname));
}

const structuralKey =
  /^(components|schemas?|definitions|\$defs|properties|parameters|paths|responses|content)$/;

/** `Pet.yaml` and `models.yaml#/definitions/Pet` give `Pet`; `#/definitions/Pet/properties/id` gives `Pet_id`. */
function suggestedName({ file, keys }: RefTarget): string {
  const isComponent = keys[0] === 'components' && keys.length === 3;
  const words = isComponent ? keys.slice(2) : keys.filter((key) => !structuralKey.test(key));
  return words.join('_') || posix.parse(fileName(file)).name;
}
