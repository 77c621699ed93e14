import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { matchAnyReading, matchAsWritten, matchStrictly } from '../../src/routing/globs.js';
import { canonicalPath } from '../../src/routing/paths.js';
import { runs } from '../support/seed.js';

describe('the canonical path', () => {
  it.each([
    ['/a/./b', '/a/b'],
    ['/a/b/..', '/a/'],
    ['/a/%2e%2E/b', '/b'],
    ['/a/.%2e/.%2e/../b/.', '/b/'],
    ['/a//../b', '/a/b'],
    ['/a/.../..b/%2F//', '/a/.../..b/%2F//'],
  ])('of %s is %s', (path, canonical) => expect(canonicalPath(path)).toBe(canonical));

  it.each([
    '/a/..%2Fb',
    '/a%2f../b',
    '/a/..%5Cb',
    '/a/..\\b',
    '/a/..;/b',
    '/a/.;x/b',
    '/a/%2e%2e%3b/b',
    '/a%00',
    '/a#/../b',
    '*',
  ])('does not exist for %s', (path) =>
    expect(() => canonicalPath(path)).toThrow(expect.objectContaining({ status: 400 })),
  );

  it('is its own canonical path, and no reading of it climbs', () => {
    const pieces = fc.constantFrom(
      '/',
      '/',
      '.',
      '..',
      '%2e',
      '%2E',
      '%2f',
      '%5c',
      '\\',
      ';',
      '%3b',
      'a',
      '%',
      '%25',
    );
    fc.assert(
      fc.property(fc.array(pieces, { maxLength: 10 }), (parts) => {
        let path: string;
        try {
          path = canonicalPath(`/${parts.join('')}`);
        } catch {
          return fc.pre(false);
        }
        expect(canonicalPath(path)).toBe(path);
        const decoded = path.replaceAll(/%([\da-f]{2})/gi, (_all, hex) =>
          String.fromCharCode(parseInt(hex, 16)),
        );
        const segments = decoded.split(/[/\\]/).map((segment) => segment.split(';')[0]);
        expect(segments.filter((segment) => segment === '.' || segment === '..')).toEqual([]);
      }),
      runs(3000),
    );
  });
});

describe('globs', () => {
  it.each([
    ['/app', ['/app'], ['/app/', '/app/a', '/apple']],
    ['/app/*', ['/app', '/app/', '/app/a', '/app/.a'], ['/app/a/b', '/apple']],
    ['/app/**', ['/app', '/app/', '/app/.a/b', '/app//a', '/app/a\nb'], ['/apple', '/']],
    ['/**', ['/', '/.a', '/a\n/b'], []],
    ['/*', ['/', '/a'], ['/a/b']],
    ['/**/*.css', ['/a.css', '/a/b/.c.css', '/a\n.css'], ['/a.css/b', '/acss']],
    ['/a/*/c', ['/a/b/c'], ['/a/c', '/a/b/b/c']],
    ['/a(1)/[x]!*{b,c}+', ['/a(1)/[x]!y{b,c}+'], ['/a1/x!yb']],
    ['/my files/**', ['/my%20files/a'], ['/my']],
  ])('%s', (glob, taken, left) => {
    expect([...taken, ...left].filter(matchAsWritten([glob]))).toEqual(taken);
  });

  it.each([
    '/admin/.config',
    '/ADMIN/x',
    '/%61dmin',
    '//admin//x',
    '/admin;v=1/x',
    '/admin%2Fx',
    '/admin\\x',
    '/;/admin/',
    '/adm%C4%B1n',
    '/admin%3Bx/y',
  ])('protect %s under /admin/**', (path) => expect(matchAnyReading(['/admin/**'])(path)).toBe(true));

  it('protect a path with a last slash, and a glob in capitals or beyond ASCII', () => {
    const isProtected = matchAnyReading(['/Secret', '/Über/**', '/dir/']);
    expect(['/secret/', '/%C3%BCber/x', '/%C3%9Cber', '/dir', '/secrets'].map(isProtected)).toEqual([
      true,
      true,
      true,
      true,
      false,
    ]);
  });

  it('exempt only what matches as written and as decoded', () => {
    const isExempt = matchStrictly(['/public/*', '/**/*.css']);
    const paths = [
      '/public/a%20b',
      '/x/a.css',
      '/PUBLIC/a',
      '/%70ublic/a',
      '/public/a%2Fb',
      '/public/a\\b',
      '/admin;.css',
      '/admin%3B.css',
    ];
    expect(paths.filter(isExempt)).toEqual(['/public/a%20b', '/x/a.css']);
  });
});
