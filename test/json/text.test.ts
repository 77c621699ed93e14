import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { mergeBytes } from '../../src/engine/run/merge-bytes.js';
import { mergeValues } from '../../src/engine/run/merge.js';
import { MAX_NESTING, NestingError, parseJson, stringifyJson } from '../../src/json/text.js';
import { concatInTurns, COPIED_BYTES_PER_TURN, nextTurn } from '../../src/json/turns.js';
import { isJsonText, scanJson, scanJsonInTurns } from '../../src/json/validate.js';
import { stepClock } from '../support/clock.js';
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

  it('is never wrongly sure that a number keeps its digits', () => {
    const short = fc.stringMatching(/^-?(0|[1-9]\d{0,16})(\.0{0,8}\d{1,14})?$/);
    fc.assert(
      fc.property(short, (digits) => {
        const { mayHaveInexactNumbers } = scanJson(Buffer.from(digits));
        expect(mayHaveInexactNumbers || String(Number(digits)) === digits).toBe(true);
      }),
      runs(5000),
    );
  });

  it('is checked in turns with other work when it is long', async () => {
    stepClock(0);
    const rows = `[${'{"a":[1,"b"]},'.repeat(200_000)}0]`;
    let hasOtherWorkRun = false;
    setImmediate(() => (hasOtherWorkRun = true));
    expect([(await scanJsonInTurns(Buffer.from(rows))).isValid, hasOtherWorkRun]).toEqual([true, true]);
    expect((await scanJsonInTurns(Buffer.from(`${rows}]`))).isValid).toBe(false);
  });

  it('gives each turn of the event loop to one long text', async () => {
    stepClock(0);
    const order: string[] = [];
    const turns = [
      nextTurn().then(() => setImmediate(() => order.push('next turn'))),
      nextTurn(),
      nextTurn(),
    ];
    await Promise.all(turns).then(() => order.push('third text'));
    expect(order).toEqual(['next turn', 'third text']);
  });

  it('joins pieces of any sizes, and lets other work run during a long copy', async () => {
    stepClock(0);
    const size = fc.oneof(fc.nat(3), fc.nat(2 * COPIED_BYTES_PER_TURN), fc.constant(COPIED_BYTES_PER_TURN));
    await fc.assert(
      fc.asyncProperty(fc.array(size, { maxLength: 5 }), async (sizes) => {
        const pieces = sizes.map((length, index) => Buffer.alloc(length, `piece ${index}`));
        const expected = Buffer.concat(pieces);
        let hasOtherWorkRun = false;
        setImmediate(() => (hasOtherWorkRun = true));
        expect((await concatInTurns(pieces)).equals(expected)).toBe(true);
        expect(hasOtherWorkRun).toBe(expected.length > COPIED_BYTES_PER_TURN);
      }),
      runs(100),
    );
  });

  it('nests up to its limit', () => {
    const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
    expect(stringifyJson(parseJson(nested(MAX_NESTING)))).toBe(nested(MAX_NESTING));
    expect(() => parseJson(nested(MAX_NESTING + 1))).toThrow(NestingError);
  });
});

describe('merging', () => {
  it('builds next to nothing for large lists in an envelope', async () => {
    const rowsOf = (name: string) => Array.from({ length: 20_000 }, (_, id) => ({ id, name: `${name}]}"` }));
    const parts = ['a', 'b', 'a'].map((name) => Buffer.from(JSON.stringify({ rows: rowsOf(name), name })));
    let charged = 0;
    const memory = { reserve: (bytes) => void (charged += bytes), giveBack() {} };
    const bytes = await mergeBytes(parts, { arrays: 'concat', onClash() {} }, memory);
    expect(String(bytes) === JSON.stringify({ rows: [...rowsOf('a'), ...rowsOf('b')], name: 'a' })).toBe(
      true,
    );
    expect(charged).toBeLessThan(10_000);
  });

  it('gives the same value and the same clashes from bytes as from parsed values', async () => {
    const memory = { reserve: () => undefined, giveBack() {} };
    // Other spellings of one value: with space, and with an escaped key.
    const respelled = (text: string) =>
      ` ${text.replaceAll(/"(?:\\.|[^"\\])*"|[[\]{},:]/g, ' $&\n').replaceAll('"a"', '"\\u0061"')} `;
    const parts = fc
      .tuple(
        fc.array(json, { minLength: 1, maxLength: 3 }),
        fc.array(fc.tuple(fc.nat(), fc.boolean()), { maxLength: 4 }),
      )
      .map(([texts, picks]) =>
        picks.map(([pick, isRespelled]) => (isRespelled ? respelled : String)(texts[pick % texts.length])),
      );
    await fc.assert(
      fc.asyncProperty(
        parts,
        fc.constantFrom('concat', 'replace'),
        fc.nat(30),
        async (texts, arrays, spliceFrom) => {
          const clashes = [new Set<string>(), new Set<string>()];
          const [forValues, forBytes] = clashes.map((places) => ({
            arrays,
            onClash: (place) => void places.add(place),
          }));
          const expected = mergeValues(
            texts.map((text) => parseJson(text)),
            forValues,
          );
          const bytes = await mergeBytes(
            texts.map((text) => Buffer.from(text)),
            forBytes,
            memory,
            spliceFrom,
          );
          expect([stringifyJson(parseJson(String(bytes))), clashes[1]]).toEqual([
            stringifyJson(expected),
            clashes[0],
          ]);
        },
      ),
      runs(3000),
    );
  });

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
