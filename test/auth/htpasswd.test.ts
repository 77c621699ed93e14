import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { hashSync } from 'bcryptjs';
import { expect, it } from 'vitest';
import { readHtpasswd } from '../../src/config/htpasswd.js';
import { folderWith } from '../support/command.js';
import { describeWith } from '../support/needs.js';
import { SESSION_KEY } from '../support/servers.js';
import { basic } from '../support/tokens.js';
import { ALICE, logIn, RIGHT, startGuarded } from './setup.js';

const HASH = hashSync('x', 4);
const fileWith = (text: string) => join(folderWith({ users: text }), 'users');

it('an htpasswd file may have comments, empty lines, a byte order mark and any line ends', () => {
  expect(readHtpasswd(fileWith(`\uFEFF# staff\r\nann:${HASH}\r\n\r\nbob:${HASH}:a comment`))).toEqual([
    { username: 'ann', password: HASH },
    { username: 'bob', password: HASH },
  ]);
});

it.each([
  ['bob:$apr1$secret$secret', 'htpasswd -B'],
  ['bob:{SHA}secret', 'htpasswd -B'],
  ['bob:secret', 'htpasswd -B'],
  ['secret', 'name:hash'],
  [`ann:${HASH}`, 'repeats a name'],
])('an htpasswd file with the line %s is refused, and not quoted', (line, words) => {
  const read = () => readHtpasswd(fileWith(`ann:${HASH}\n${line}\n`));
  expect(read).toThrow(new RegExp(`^(?!.*secret).*line 2 .*${words}`));
});

describeWith(['htpasswd'], "a file from Apache's htpasswd", () => {
  it('signs its users in beside basic_auth, and is read again on reload', async () => {
    const file = fileWith('');
    const htpasswd = (flags: string, ...rest: string[]) =>
      execFileSync('htpasswd', [flags, file, ...rest], { stdio: 'ignore' });
    htpasswd('-Bb', 'bob', 'büro: 1');
    htpasswd('-Bb', ALICE.username, 'overruled');
    const auth = { htpasswd_file: file, basic_auth: [ALICE], allow: { emails: ['*@corp.test'] } };
    const { gateway, url, status, upstream } = await startGuarded(auth);
    const bob = await logIn(url, { username: 'bob', password: 'büro: 1' });
    const callers = [
      bob,
      basic('bob', 'büro: 1'),
      basic('eve', 'new'),
      RIGHT,
      basic(ALICE.username, 'overruled'),
    ];
    const statuses = () => Promise.all(callers.map((headers) => status('/', headers)));
    expect(await statuses()).toEqual([200, 200, 401, 200, 401]);

    htpasswd('-D', 'bob');
    htpasswd('-Bb', 'eve', 'new');
    await gateway.reload({
      server: { listen: '127.0.0.1:0', session_key: SESSION_KEY, shutdown_timeout: '100ms' },
      routes: [{ name: 'site', upstream: upstream.url, auth }],
    });
    expect(await statuses()).toEqual([401, 401, 200, 200, 401]);
  });
});
