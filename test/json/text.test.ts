import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { mergeValues } from '../../src/aggregate/merge.js';
import { MAX_NESTING, NestingError, parseJson, stringifyJson } from '../../src/json/text.js';
import { isJsonText } from '../../src/json/validate.js';
import { runs } from '../support/seed.js';

const number = fc.stringMatching(/^-?(0|[1-9]\d{0,22})(\.\d{1,20})?([eE][+-]?\d{1,3})?$/);
const string = fc
  .array(fc.constantFrom('"', '\\', '1.0', '[', 'é', 'a'))
  .map((parts) => JSON.stringify(parts.join('')));
const key = fc.constantFrom('a', 'b', '__proto__', 'constructor', 'toString');
const { json } = fc.letrec<{ json: string }>((tie) => ({
  json: fc.oneof(
    { maxDepth: 4 },
    number,
    string,
    fc.constantFrom('null', 'true'),
    fc.array(tie('json'), { maxLength: 3 }).map((items) => `[${items.join(',')}]`),
    fc
      .uniqueArray(fc.tuple(key, tie('json')), { selector: ([name]) => name })
      .map((entries) => `{${entries.map(([name, value]) => `"${name}":${value}`).join(',')}}`),
  ),
}));

const merged = (texts: string[]) =>
  stringifyJson(
    mergeValues(
      texts.map((text) => parseJson(text)),
      { arrays: 'concat', onClash() {} },
    ),
  );

describe('JSON', () => {
  it('comes back with every digit and key', () => {
    fc.assert(
      fc.property(json, (text) => {
        expect(stringifyJson(parseJson(text))).toBe(text);
      }),
      runs(1000),
    );
  });

  it.each(['{1.0:2}', '{1.0 :2}', '1.0.0', '1.0e', '01.0', '01', '1.', '-', '1e', '"1.0', ''])(
    'is not %s',
    (text) => {
      expect(() => parseJson(text)).toThrow(SyntaxError);
    },
  );

  it('is valid exactly when JSON.parse takes it', () => {
    const parses = (parse, text) => {
      try {
        parse(text);
        return true;
      } catch {
        return false;
      }
    };
    const piece = fc.constantFrom(
      ...'{}[],:"\\-+.eE01 \n\t\0\u001f\u00a0\ufeffu/'.split(''),
      'true',
      'nul',
      '\\u00e9',
      '\\u12',
      '"a"',
      '',
    );
    const damaged = fc
      .tuple(json, fc.nat(40), fc.nat(2), fc.array(piece, { maxLength: 3 }))
      .map(([text, place, cut, added]) => {
        const at = place % (text.length + 1);
        return text.slice(0, at) + added.join('') + text.slice(at + cut);
      });
    fc.assert(
      fc.property(damaged, (text) => {
        const expected = parses(JSON.parse, text);
        expect([isJsonText(text), parses(parseJson, text)]).toEqual([expected, expected]);
      }),
      runs(5000),
    );
  });

  it('nests up to its limit', () => {
    const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
    expect(stringifyJson(parseJson(nested(MAX_NESTING)))).toBe(nested(MAX_NESTING));
    expect(() => parseJson(nested(MAX_NESTING + 1))).toThrow(NestingError);
  });
});

describe('merging', () => {
  it('changes nothing when a value meets itself or null', () => {
    fc.assert(
      fc.property(json, (text) => {
        expect(merged([text, 'null', text])).toBe(text);
      }),
      runs(500),
    );
  });

  it('keeps both sides whole under different keys, and touches no prototype', () => {
    fc.assert(
      fc.property(json, json, (a, b) => {
        expect(merged([`{"__proto__":{"x":${a}}}`, `{"__proto__":{"y":${b}}}`])).toBe(
          `{"__proto__":{"x":${a},"y":${b}}}`,
        );
        expect('x' in {}).toBe(false);
      }),
    );
  });

  it('gives the same JSON for the same parts, with no number that they lack', () => {
    const numbersIn = (text: string) =>
      text.replaceAll(/"(\\.|[^"\\])*"/g, '').match(/-?\d[\d.eE+-]*/g) ?? [];
    fc.assert(
      fc.property(fc.array(json, { maxLength: 4 }), (texts) => {
        expect(merged(texts)).toBe(merged(texts));
        expect(texts.flatMap(numbersIn)).toEqual(expect.arrayContaining(numbersIn(merged(texts))));
      }),
      runs(500),
    );
  });
});
