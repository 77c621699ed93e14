import { send } from '../support/client.js';
import { service } from '../support/servers.js';
import { createIssuer, secondsFromNow } from '../support/tokens.js';
import { cookiesOf, postForm, startGuarded } from './setup.js';

/** An OIDC provider that does as `script` says. The real one is met in the browser's tests. */
export async function startScriptedProvider() {
  const script = {
    /** Further claims of the ID token. */
    claims: {},
    /** Changes to the token response, or its whole text. */
    answer: {} as object | string,
    /** The token endpoint's body, with status 400. */
    failure: undefined as object | undefined,
    userinfo: { email: 'alice@a.test' } as object,
    userinfoStatus: 200,
    clientAuthorization: `Basic ${btoa('my+client:a%2Bb%40c')}` as string | undefined,
    isDown: false,
    nonce: '',
    challenge: '',
  };
  const provider = await service(async ({ url, headers }, response) => {
    if (script.isDown) return '<html>';
    if (url === '/jwks') return { keys: [issuer.jwk] };
    if (url === '/userinfo') {
      response.statusCode = script.userinfoStatus;
      return { sub: 'alice', ...script.userinfo };
    }
    if (url !== '/token') return metadata;
    if (script.challenge) {
      response.statusCode = 401;
      response.setHeader('www-authenticate', script.challenge);
      return {};
    }
    if (headers.authorization !== script.clientAuthorization) {
      response.statusCode = 401;
      return { error: 'invalid_client' };
    }
    if (script.failure) {
      response.statusCode = 400;
      return script.failure;
    }
    if (typeof script.answer === 'string') return script.answer;
    const id = await issuer.sign({
      aud: 'my client',
      iat: secondsFromNow(0),
      nonce: script.nonce,
      ...script.claims,
    });
    const tokens = { access_token: `opaque-${provider.calls.length}`, id_token: id, refresh_token: 'again' };
    return { ...tokens, token_type: 'Bearer', expires_in: 600, scope: 'openid read', ...script.answer };
  });
  const issuer = createIssuer(provider.url);
  const metadata = {
    issuer: provider.url,
    authorization_endpoint: `${provider.url}/authorize`,
    token_endpoint: `${provider.url}/token`,
    userinfo_endpoint: `${provider.url}/userinfo`,
    end_session_endpoint: `${provider.url}/logout`,
    jwks_uri: `${provider.url}/jwks`,
    id_token_signing_alg_values_supported: ['ES256'],
  };

  /** Takes the gateway's redirect to the provider. `finish` calls the callback on the gateway at `url`. */
  function follow(url: string, started) {
    const query = Object.fromEntries(new URL(started.headers.location).searchParams);
    script.nonce = query.nonce;
    const { host, pathname } = new URL(query.redirect_uri);
    const finish = (search = `code=1&state=${query.state}`, headers = cookiesOf(started)) =>
      send(`${new URL(url).origin}${pathname}?${search}`, { headers: { host, ...headers } });
    return { query, finish };
  }
  const begin = async (url: string, headers = {}) =>
    follow(url, await postForm(`${url}/_gateway/login?next=/p`, {}, headers));
  const signIn = async (url: string, headers = {}) => (await begin(url, headers)).finish();
  const oidc = { endpoint: `${provider.url}/`, client_id: 'my client', client_secret: 'a+b@c' };
  return { ...provider, script, metadata, issuer, oidc, follow, begin, signIn };
}

/** Such a provider, and a gateway with one route that uses it. */
export async function startScripted(auth = {}, oidc = {}, route = {}, server = {}) {
  const provider = await startScriptedProvider();
  const gateway = await startGuarded({ oidc: { ...provider.oidc, ...oidc }, ...auth }, route, server);
  return {
    ...gateway,
    provider,
    script: provider.script,
    metadata: provider.metadata,
    follow: (started) => provider.follow(gateway.url, started),
    begin: () => provider.begin(gateway.url),
    signIn: () => provider.signIn(gateway.url),
  };
}
