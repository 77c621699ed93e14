import yaml from 'js-yaml';
import { decodeFile, EncodingError } from '../../text/decode.js';
import { Defect } from '../document-error.js';
import { isFields, mapValues } from '../fields.js';
import { limits } from '../limits.js';
import { WrittenNumber } from '../written-number.js';

// js-yaml exports its built-in types, but its typings leave them out.
const builtIn = (yaml as unknown as { types: Record<'int' | 'float' | 'merge', yaml.Type> }).types;

function keepingSpelling(name: 'int' | 'float'): yaml.Type {
  const type = builtIn[name];
  return new yaml.Type(`tag:yaml.org,2002:${name}`, {
    kind: 'scalar',
    resolve: (text: string) => type.resolve(text),
    construct: (text: string) => {
      const value = Number(type.construct(text));
      return String(value) === text && Math.abs(value) <= Number.MAX_SAFE_INTEGER
        ? value
        : new WrittenNumber(value, text);
    },
  });
}

/** YAML 1.2 with merge keys: dates stay text, and a number whose spelling may matter keeps it. */
const yamlSchema = yaml.CORE_SCHEMA.extend({
  implicit: [keepingSpelling('int'), keepingSpelling('float'), builtIn.merge],
});

/** What the files of one document may still expand to. */
interface Allowance {
  values: number;
  characters: number;
  breaks: number;
}

/** Reads a YAML or JSON file into a tree in which no object occurs twice. */
export function parseFile(bytes: Uint8Array, allowance: Allowance): unknown {
  try {
    const text = decodeFile(bytes);
    countBreaks(text, allowance);
    const parsed = yaml.load(text, { schema: yamlSchema, listener: nodeCounter(allowance) });
    if (parsed === undefined || parsed === null) throw new Defect('', 'the file is empty');
    return expand(parsed, allowance, 0, false);
  } catch (error) {
    if (error instanceof EncodingError) throw new Defect(`line ${error.line}`, error.message);
    if (!(error instanceof yaml.YAMLException)) throw error;
    // The message quotes the file, which may be anything that a URL answered; the reason doesn't.
    throw new Defect(
      error.mark ? `line ${error.mark.line + 1}` : '',
      `not valid YAML or JSON (${error.reason})`,
    );
  }
}

function countBreaks(text: string, allowance: Allowance): void {
  const breaks = /\r\n?|\n|\\.|''/g;
  while (breaks.test(text)) {
    if (--allowance.breaks < 0) throw new Defect('', `holds more than ${limits.breaks} lines and escapes`);
  }
}

/** Stops the parser early: a few megabytes of `{},` would fill the heap before `expand` could count them. */
function nodeCounter({ values }: Allowance): (event: yaml.EventType) => void {
  // Keys are nodes too.
  let nodesLeft = 2 * values;
  return (event) => {
    if (event === 'open' && --nodesLeft < 0) throw new Defect('', `holds more than ${limits.values} values`);
  };
}

const textFields = new Set(['version', 'title']);
const valueFields = new Set(['enum', 'const', 'default', 'example']);

function expand(value: unknown, allowance: Allowance, depth: number, isText: boolean): unknown {
  allowance.characters -= typeof value === 'string' ? value.length : 0;
  if (--allowance.values < 0 || allowance.characters < 0) {
    const limit = allowance.values < 0 ? `${limits.values} values` : `${limits.characters} characters`;
    throw new Defect('', `holds more than ${limit}, counting what its YAML aliases expand to`);
  }
  if (depth > limits.depth) throw new Defect('', `nested more than ${limits.depth} levels deep`);
  if (value instanceof WrittenNumber) return settle(value, isText);
  if (Array.isArray(value)) return value.map((item) => expand(item, allowance, depth + 1, isText));
  if (!isFields(value)) return value;
  return mapValues(value, (child, key) => {
    allowance.characters -= key.length;
    const holdsText = valueFields.has(key) ? value.type === 'string' : depth < 2 && textFields.has(key);
    return expand(child, allowance, depth + 1, holdsText);
  });
}

/** `1.0` is text as a version and `007` as a string's value; only a long integer stays as written. */
function settle(number: WrittenNumber, isText: boolean): unknown {
  const value = number.valueOf();
  if (isText || !Number.isFinite(value)) return number.text;
  return !Number.isSafeInteger(value) && /^-?[1-9]\d*$/.test(number.text) ? number : value;
}
