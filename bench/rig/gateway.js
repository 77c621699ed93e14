import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';

export const THIS_CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));

const commandOf = (checkout) => join(checkout, 'dist/cli/main.js');

/** Runs the built command on a config file. `rewrite` changes the file's routes. */
export async function startGateway(
  rig,
  name,
  config,
  { core, checkout = THIS_CHECKOUT, nodeFlags = [], port } = {},
) {
  port ??= await rig.freePort();
  const server = { listen: `127.0.0.1:${port}`, ...config.server };
  const rewrite = (routes) =>
    rig.write(`${name}.yml`, stringify({ logging: { level: 'warn' }, ...config, server, routes }));
  const command = [process.execPath, ...nodeFlags, commandOf(checkout), '-c', rewrite(config.routes)];
  return { ...(await rig.serve(name, port, command, { core })), rewrite };
}

/** A user with a fresh password, the `basic_auth` entry with its bcrypt hash, and a key for cookies. */
export function createAccount() {
  const username = 'ada';
  const password = randomBytes(12).toString('hex');
  const hash = execFileSync(process.execPath, [commandOf(THIS_CHECKOUT), 'hash-password'], {
    input: password,
    encoding: 'utf8',
  });
  return {
    username,
    password,
    entry: { username, password: hash.trim() },
    sessionKey: randomBytes(32).toString('hex'),
  };
}

/** Posts the login form, and resolves to the headers that carry its cookie. */
export async function signIn(url, { username, password }) {
  const response = await fetch(`${url}/_gateway/login?next=/`, {
    method: 'POST',
    body: new URLSearchParams({ username, password }),
    redirect: 'manual',
  });
  await response.arrayBuffer();
  if (response.status !== 303) throw new Error(`The login form answered ${response.status}`);
  const cookies = response.headers.getSetCookie().map((line) => line.split(';', 1)[0]);
  return { cookie: cookies.join('; ') };
}

export async function statusOf(url, options) {
  const response = await fetch(url, { redirect: 'manual', signal: AbortSignal.timeout(10_000), ...options });
  await response.arrayBuffer();
  return response.status;
}
