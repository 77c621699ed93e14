import { onTestFinished, vi } from 'vitest';
import { send } from '../support/client.js';
import { service, startRoute } from '../support/servers.js';
import { basic, createIssuer, secondsFromNow } from '../support/tokens.js';

export const ALICE = { username: 'alice', password: 'wonder land', scopes: ['read'] };
export const FIELDS = { username: ALICE.username, password: ALICE.password };
export const RIGHT = basic(ALICE.username, ALICE.password);
export const HTML = { accept: 'text/html' };
/** For `expect.poll`, which would give up after a second. */
export const SOON = { timeout: 20_000 };

/** A gateway with this `auth` in front of a service that records its calls. */
export async function startGuarded(auth, route = {}, server = {}) {
  const upstream = await service();
  const gateway = await startRoute({ upstream: upstream.url, auth, ...route }, server);
  const status = async (path: string, headers = {}, method = 'GET') =>
    (await send(gateway.url + path, { headers, method })).status;
  return { ...gateway, upstream, status, seen: () => upstream.calls.at(-1)!.headers };
}

export function postForm(url: string, fields: Record<string, string> = {}, headers = {}) {
  return send(url, {
    method: 'POST',
    headers: { 'content-type': 'application/x-www-form-urlencoded', ...headers },
    body: new URLSearchParams(fields).toString(),
  });
}

/** The cookies that an answer sets, as request headers. */
export function cookiesOf({ headers }) {
  const pairs: string[] = (headers['set-cookie'] ?? []).map((line: string) => line.split(';')[0]);
  return { cookie: pairs.filter((pair) => !pair.endsWith('=')).join('; ') };
}

export async function logIn(url: string, fields = FIELDS) {
  const answer = await postForm(`${url}/_gateway/login`, fields);
  if (answer.status !== 303) throw new Error(`The login got ${answer.status}: ${answer.text.slice(-1500)}`);
  return cookiesOf(answer);
}

/** Moves the clock on and stops it there for the rest of the running test, for the gateway and its peers alike. */
export function skipAhead(seconds: number) {
  const now = Date.now() + seconds * 1000;
  vi.useRealTimers();
  vi.useFakeTimers({ toFake: ['Date'], now });
  onTestFinished(() => void vi.useRealTimers());
}

export function times<Result>(count: number, action: (index: number) => Promise<Result>) {
  return Promise.all(Array.from({ length: count }, (_item, index) => action(index)));
}

/** For `script.answer`: sets the status, and gives the body. */
export function failWith(statusCode: number, body: unknown, type = 'application/json') {
  return (_fields, response) => {
    Object.assign(response, { statusCode }).setHeader('content-type', type);
    return body;
  };
}

/**
 * A token endpoint that takes ALICE's password for any name, with tokens that last ten minutes.
 * Where `script.answer` gives anything but undefined, that is sent in their place.
 */
export async function startTokenEndpoint() {
  const issuer = createIssuer();
  const script: { answer?: (fields, response, seen) => unknown } = {};
  const grants: Record<string, string>[] = [];
  const tokens = async (claims = {}) => ({
    access_token: await issuer.sign({ scope: 'read', exp: secondsFromNow(600), ...claims }),
    refresh_token: `refresh-${grants.length}`,
  });
  const endpoint = await service(async (seen, response) => {
    const text = seen.body.toString();
    const fields = text.startsWith('{') ? JSON.parse(text) : Object.fromEntries(new URLSearchParams(text));
    grants.push(fields);
    const scripted = await script.answer?.(fields, response, seen);
    if (scripted !== undefined) return scripted;
    if (fields.grant_type === 'refresh_token' || fields.password === ALICE.password) return tokens();
    return failWith(400, { error: 'invalid_grant' })(fields, response);
  });
  const oauth2 = { token_url: `${endpoint.url}/uaa/oauth/token?zone=1`, client_id: 'gateway' };
  return { ...endpoint, script, grants, tokens, issuer, auth: { oauth2, jwt_checks: [issuer.check] } };
}
