import { describe, expect, it } from 'vitest';
import { Directory } from '../../src/auth/session/directory.js';
import { openStore } from '../../src/store/open.js';
import { folderWith } from '../support/command.js';
import { service, SESSION_KEY, startGateway } from '../support/servers.js';
import { secondsFromNow } from '../support/tokens.js';
import { bearer, JSON_ONLY, statusAt } from './live-site.js';
import { startScriptedProvider } from './scripted-provider.js';
import { ALICE, cookiesOf, logIn, postForm, skipAhead } from './setup.js';

const EVENTS = { 'http://schemas.openid.net/event/backchannel-logout': {} };

describe('a session that was ended while session_ttl was short', () => {
  it('stays ended when session_ttl is long again', async () => {
    const [provider, upstream] = [await startScriptedProvider(), await service()];
    const store = `file:${folderWith()}`;
    const configOf = (ttl: string) => ({
      logging: { level: 'error' },
      server: { listen: '127.0.0.1:0', session_key: SESSION_KEY, store },
      routes: [{ name: 'site', upstream: upstream.url, auth: { oidc: provider.oidc, session_ttl: ttl } }],
    });
    const { url, gateway } = await startGateway(configOf('8h'));
    const cookies: Record<string, { cookie: string }> = {};
    for (const sub of ['stays', 'logout', 'backchannel', 'command']) {
      provider.script.claims = { sub, preferred_username: sub };
      provider.script.userinfo = { sub };
      cookies[sub] = cookiesOf(await provider.signIn(url));
    }

    await gateway.reload(configOf('1m'));
    await postForm(`${url}/_gateway/logout`, {}, cookies.logout);
    const claims = { aud: 'my client', sub: 'backchannel', iat: secondsFromNow(0), events: EVENTS };
    await postForm(`${url}/_gateway/backchannel-logout`, {
      logout_token: await provider.issuer.sign(claims),
    });
    const ofCommand = await openStore(store, console as never);
    await new Directory(ofCommand, [SESSION_KEY]).endUser('command');
    await ofCommand.close();

    skipAhead(120);
    await gateway.reload(configOf('8h'));
    const statuses: Record<string, number> = {};
    for (const [sub, cookie] of Object.entries(cookies)) statuses[sub] = await statusAt(url, cookie);
    expect(statuses).toEqual({ stays: 200, logout: 401, backchannel: 401, command: 401 });
  });
});

describe('a personal token that was revoked while personal_token_ttl was short', () => {
  it('stays revoked when personal_token_ttl is long again', async () => {
    const upstream = (await service()).url;
    const server = { listen: '127.0.0.1:0', session_key: SESSION_KEY, store: `file:${folderWith()}` };
    const configOf = (ttl: string) => ({
      logging: { level: 'error' },
      server,
      routes: [
        {
          name: 'site',
          upstream,
          auth: { basic_auth: [ALICE], personal_tokens: true, personal_token_ttl: ttl },
        },
      ],
    });
    const { url, gateway } = await startGateway(configOf('30d'));
    const headers = { ...(await logIn(url)), ...JSON_ONLY };
    const post = (fields) => postForm(`${url}/_gateway/tokens`, fields, headers);
    const [kept, revoked] = [(await post({ name: 'kept' })).json(), (await post({ name: 'revoked' })).json()];

    await gateway.reload(configOf('1m'));
    skipAhead(120);
    expect((await post({ revoke: revoked.id })).status).toBe(200);

    await gateway.reload(configOf('30d'));
    expect([await statusAt(url, bearer(kept.token)), await statusAt(url, bearer(revoked.token))]).toEqual([
      200, 401,
    ]);
  });
});
