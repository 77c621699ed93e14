import * as client from 'openid-client';
import type { AuthSettings, ProviderSettings } from '../../config/schema/auth.js';
import { limitsTenants } from '../../config/who-may-enter.js';
import { describeError } from '../../http/problem.js';
import type { Log } from '../../observe/log.js';
import { SingleFlight } from '../../store/single-flight.js';
import type { WebClient } from '../../call/web-client.js';
import { identityOf, type Verified } from '../identity.js';
import {
  isUnverifiedEmail,
  readClaims,
  scopesIn,
  usernameIn,
  whyNameless,
  type Claims,
} from '../jwt/claims.js';
import { TENANT_MARK, type JwtVerifier } from '../jwt/verifier.js';
import { ProviderFailure, Refusal } from '../refusal.js';
import { Semaphore } from '../semaphore.js';
import { idClaimsOf, stampOf, type Account, type Tokens } from '../session/account.js';
import type { LogoutSender } from '../session/backchannel-logout.js';
import { blameGateway, keepSessionOnClientError } from './denial.js';
import { discover, type Discovered } from './discovery.js';
import {
  claimsOfLogin,
  claimsOfTokens,
  claimsToKeep,
  extractOf,
  isSettled,
  missingClaims,
  unknownClaims,
  withheldClaims,
} from './login-claims.js';
import { asUserOf } from './names.js';
import { translate } from './oidc-errors.js';
import type { Flow, Provider } from './provider.js';
import { tokensIn, verifyIssued } from './tokens.js';

const DEFAULT_SCOPES = ['profile', 'email'];
const METADATA_MS = 3_600_000;
const EXCHANGES = 8;
const CLOCK_TOLERANCE_MS = 30_000;
/** How soon a login is refreshed again after userinfo has failed. */
const USERINFO_RETRY_MS = 5000;
/** userinfo gives one of these every time for an access token that is meant for an API. */
const USERINFO_REFUSALS = [400, 401, 403, 404];

export interface OidcProviderParts {
  route: string;
  settings: ProviderSettings;
  auth: AuthSettings;
  /** The claims that the routes which share this login read. */
  wantedClaims: readonly string[];
  /** One of those routes passes the access token on, or has checks of its own for it. */
  keepsAccessToken: boolean;
  verifier: JwtVerifier;
  web: WebClient;
  log: Log;
}

function scopesToAsk({ scopes }: ProviderSettings): string[] {
  return [...new Set(['openid', ...(scopes.length > 0 ? scopes : DEFAULT_SCOPES)])];
}

/** The `prompt` that makes the provider ask who is there. Google has no `login`; many have no `select_account`. */
function promptForAnother(metadata: client.ServerMetadata, usual = ''): string {
  const offered = [metadata.prompt_values_supported].flat().includes('select_account');
  if (!offered && metadata.issuer !== 'https://accounts.google.com') return 'login';
  return usual.split(' ').includes('consent') ? 'select_account consent' : 'select_account';
}

/** A user can take `max_age` out of the sign-in URL, and the provider then need not send `auth_time` at all. */
function demandRecentLogin({ auth_time: time }: Claims, maxAge: string | undefined, flow: Flow): void {
  if (!maxAge) return;
  if (typeof time !== 'number')
    throw new Refusal('the ID token has no auth_time, which auth_params.max_age needs');
  const earliest = (flow.startedAt ?? Date.now()) - Number(maxAge) * 1000 - CLOCK_TOLERANCE_MS;
  if (!(time * 1000 >= earliest))
    throw new Refusal('the login at the provider is older than auth_params.max_age');
}

// RFC 6749 reads a missing `scope` as "all that was asked for", but some providers never send one.
function grantedScopes(answer: client.TokenEndpointResponse): string[] | undefined {
  const claims = answer.scope === undefined ? readClaims(answer.access_token) : answer;
  return (claims.scope ?? claims.scp) === undefined ? undefined : scopesIn(claims);
}

/** An OpenID Connect provider. It is first called when someone signs in. */
export class OidcProvider implements Provider {
  readonly settings: ProviderSettings;
  readonly #parts: OidcProviderParts;
  readonly #stamp: string;
  readonly #exchanges = new Semaphore(EXCHANGES);
  readonly #discoveries = new SingleFlight<Discovered>();
  #known: { discovered: Discovered; until: number } | undefined;

  constructor(parts: OidcProviderParts) {
    const { settings } = parts;
    this.settings = settings;
    this.#parts = parts;
    this.#stamp = stampOf('oidc', settings.issuer ?? settings.endpoint ?? '', settings.client_id);
  }

  get logoutSender(): LogoutSender {
    const metadata = async (): Promise<client.ServerMetadata> =>
      (await this.#discover()).config.serverMetadata();
    return { stamp: this.#stamp, clientId: this.settings.client_id, metadata };
  }

  async signInUrl({ state, nonce, verifier, redirectUri }: Flow, asAnother: boolean): Promise<string> {
    const { config } = await this.#discover();
    const { auth_params: further } = this.settings;
    const parameters = {
      ...further,
      ...(asAnother && { prompt: promptForAnother(config.serverMetadata(), further?.prompt) }),
      state,
      nonce,
      redirect_uri: redirectUri,
      scope: scopesToAsk(this.settings).join(' '),
      code_challenge: await client.calculatePKCECodeChallenge(verifier),
      code_challenge_method: 'S256',
    };
    try {
      return client.buildAuthorizationUrl(config, parameters).href;
    } catch (error) {
      throw translate(error, []);
    }
  }

  signIn(flow: Flow, search: string): Promise<Account> {
    const checks = { expectedState: flow.state, expectedNonce: flow.nonce, pkceCodeVerifier: flow.verifier };
    const callback = Object.assign(new URL(flow.redirectUri), { search });
    return this.#exchanges.run(async () => {
      const answer = await this.#grant(callback.searchParams.get('code') ?? '', (method) =>
        client.authorizationCodeGrant(method, callback, checks),
      ).catch(blameGateway);
      demandRecentLogin(readClaims(answer.id_token), this.settings.auth_params?.max_age, flow);
      const tokens = { ...tokensIn(answer), id: answer.id_token };
      const { verifier, wantedClaims } = this.#parts;
      const checked = verifier.hasCheckFor(tokens.access) ? await verifyIssued(verifier, tokens) : undefined;
      const user = checked?.identity.user;
      const tokenClaims = this.#claimsOf(tokens);
      const name = user?.username ?? usernameIn(tokenClaims) ?? '';
      // Userinfo is asked if the tokens give no name but `sub`, or if the name is an address that may be unverified.
      const lacksName = !user && name === tokenClaims.sub;
      const names = [...new Set([...wantedClaims, ...(name === tokenClaims.email ? ['email'] : [])])].filter(
        (claim) => !isSettled(claim, tokenClaims),
      );
      const userinfo = lacksName || names.length > 0 ? await this.#userinfo(tokens) : {};
      const betterName = lacksName ? usernameIn({ ...tokenClaims, ...userinfo }) : undefined;
      return {
        stamp: this.#stamp,
        username: betterName ?? name,
        scopes: grantedScopes(answer),
        tokens,
        claims: names.length > 0 ? claimsToKeep({ names, userinfo: userinfo ?? {}, tokenClaims }) : undefined,
        unreadClaims: userinfo ? undefined : names,
      };
    });
  }

  async refresh(account: Account, refreshToken: string): Promise<Account> {
    const answer = await this.#grant(refreshToken, (method) =>
      client.refreshTokenGrant(method, refreshToken),
    ).catch(keepSessionOnClientError);
    const id = answer.id_token ?? account.tokens?.id;
    const extracts = id === undefined ? { id: account.tokens?.extracts?.id } : undefined;
    const tokens = { ...tokensIn(answer, account.tokens), id, extracts };
    if (idClaimsOf(tokens).sub !== idClaimsOf(account.tokens).sub) {
      throw new Refusal('the refresh is for another user');
    }
    // The new ID token may omit `email_verified` for an address that the old one called unverified.
    const former = this.#claimsOf(account.tokens ?? tokens);
    const wasMisnamed = isUnverifiedEmail(claimsOfLogin(former, account.claims), account.username);
    const username = wasMisnamed ? String(former.sub) : account.username;
    const renewed = { ...account, username, scopes: grantedScopes(answer) ?? account.scopes, tokens };
    try {
      const read = await this.#claimsAfterRefresh(tokens, answer.id_token !== undefined, account.claims);
      return { ...renewed, ...read, hasStaleClaims: undefined };
    } catch (error) {
      // The old refresh token may be spent, so the new tokens are kept. They admit nobody until userinfo is back.
      this.#parts.log.warn(
        { route: this.#parts.route, reason: describeError(error) },
        'claims could not be refreshed',
      );
      const refreshAt = Math.min(Date.now() + USERINFO_RETRY_MS, tokens.refreshAt ?? Infinity);
      return { ...renewed, tokens: { ...tokens, refreshAt }, hasStaleClaims: true };
    }
  }

  async shrink(account: Account): Promise<Account> {
    const { verifier, wantedClaims, keepsAccessToken } = this.#parts;
    const { tokens = { access: '' } } = account;
    const extracts = { id: extractOf(wantedClaims, idClaimsOf(tokens)) };
    const withoutId = { ...tokens, id: undefined, extracts };
    if (keepsAccessToken) return { ...account, tokens: withoutId };
    if (!verifier.hasCheckFor(tokens.access)) return { ...account, tokens: { ...withoutId, access: '' } };
    // The token can't be checked later, so the name and scopes that it gives are noted now.
    const { username, scopes } = (await verifier.verifyForLogin(tokens)).identity.user;
    const access = extractOf(wantedClaims, readClaims(tokens.access));
    return {
      ...account,
      username,
      scopes: [...scopes],
      tokens: { ...withoutId, access: '', extracts: { ...extracts, access } },
    };
  }

  async signOutUrl(idToken: string | undefined): Promise<string | undefined> {
    const { config } = await this.#discover();
    if (!config.serverMetadata().end_session_endpoint) return undefined;
    const parameters = { ...this.settings.logout_params, ...(idToken && { id_token_hint: idToken }) };
    return client.buildEndSessionUrl(config, parameters).href;
  }

  owns({ stamp }: Account): boolean {
    return stamp === this.#stamp;
  }

  async identify(account: Account): Promise<Verified> {
    const { settings, verifier, wantedClaims } = this.#parts;
    const { username_claim: nameClaim, scopes_claim: scopesClaim } = settings;
    const { tokens = { access: '' } } = account;
    if (account.hasStaleClaims) throw new ProviderFailure('userinfo failed at the last refresh');
    const checked = verifier.hasCheckFor(tokens.access) ? await verifier.verifyForLogin(tokens) : undefined;
    const tokenClaims = this.#claimsOf(tokens);
    const claims = claimsOfLogin(tokenClaims, account.claims);
    const unknown = unknownClaims(wantedClaims, tokenClaims, account.claims);
    const needed = unknown.find((claim) => claim === nameClaim || claim === scopesClaim);
    if (needed) throw new Refusal(`the login is older than the need for ${needed}`);

    const usual = checked?.identity.user ?? account;
    const keepsName = !nameClaim && !isUnverifiedEmail(claims, usual.username);
    const username = keepsName ? usual.username : usernameIn(claims, nameClaim);
    if (username === undefined) throw new Refusal(whyNameless(claims, nameClaim ?? 'sub'));
    const scopes = scopesClaim ? scopesIn(claims, scopesClaim) : (usual.scopes ?? []);
    const unread = [
      ...(account.unreadClaims ?? []),
      ...withheldClaims(wantedClaims, scopesToAsk(settings), account.scopes),
    ];
    const identity = identityOf(
      { username, scopes, claims, token: tokens.access || undefined },
      {
        namedBy: nameClaim ? 'username_claim' : keepsName ? checked?.identity.namedBy : undefined,
        unknownClaims: unknown,
        unreadClaims: missingClaims(unread, claims),
      },
    );
    return { identity: asUserOf(settings, identity), until: checked?.until ?? Infinity };
  }

  /** The access token's claims count only where `jwt_checks` apply to it, which `identify` sees to. */
  #claimsOf(tokens: Tokens): Claims {
    const { access, extracts } = tokens;
    const { verifier, wantedClaims } = this.#parts;
    return claimsOfTokens(
      wantedClaims,
      idClaimsOf(tokens),
      verifier.hasCheckFor(access) ? readClaims(access) : extracts?.access,
    );
  }

  async #claimsAfterRefresh(
    tokens: Tokens,
    hasNewIdToken: boolean,
    kept: Claims = {},
  ): Promise<Pick<Account, 'claims' | 'unreadClaims'>> {
    const { wantedClaims } = this.#parts;
    const tokenClaims = this.#claimsOf(tokens);
    const hasDoubtedName = kept.email_verified === false;
    const names = [...new Set([...wantedClaims, ...(hasDoubtedName ? ['email'] : [])])].filter(
      (claim) => !hasNewIdToken || !isSettled(claim, tokenClaims),
    );
    if (names.length === 0) return { claims: undefined, unreadClaims: undefined };
    const userinfo = await this.#userinfo(tokens);
    return {
      claims: claimsToKeep({
        names,
        userinfo: userinfo ?? {},
        tokenClaims,
        previous: kept,
        isNewer: !hasNewIdToken,
      }),
      unreadClaims: userinfo ? undefined : names,
    };
  }

  /** Gives undefined if the userinfo endpoint refuses the access token. */
  async #userinfo(tokens: Tokens): Promise<Claims | undefined> {
    const { access } = tokens;
    const { config } = await this.#discover();
    if (!config.serverMetadata().userinfo_endpoint) return {};
    try {
      return await client.fetchUserInfo(config, access, String(idClaimsOf(tokens).sub));
    } catch (error) {
      const { status: own, cause } = error as { status?: number; cause?: { status?: number } };
      const status = own ?? cause?.status ?? 0;
      // An outage must neither rename the user nor pass for "no such claim".
      if (!USERINFO_REFUSALS.includes(status)) {
        const failure = translate(error, [access]);
        const reason = failure instanceof ProviderFailure ? failure.cause : failure;
        throw new ProviderFailure(new Error('userinfo failed', { cause: reason }));
      }
      this.#parts.log.info(
        { route: this.#parts.route, status },
        "userinfo refused the access token, so only the tokens' claims count",
      );
      return undefined;
    }
  }

  async #grant(
    secret: string,
    request: (method: client.Configuration) => Promise<client.TokenEndpointResponse>,
  ): Promise<client.TokenEndpointResponse> {
    const { methods } = await this.#discover();
    const secrets = [secret, this.settings.client_secret];
    return methods.ask((method) =>
      request(method).catch((error: unknown) => Promise.reject(translate(error, secrets))),
    );
  }

  async #discover(): Promise<Discovered> {
    if (this.#known && this.#known.until > Date.now()) return this.#known.discovered;
    const discovered = await this.#discoveries.run('metadata', async () => {
      const found = await discover(this.settings, this.#parts.web);
      this.#checkIssuer(found.config.serverMetadata().issuer);
      return found;
    });
    this.#known = { discovered, until: Date.now() + METADATA_MS };
    return discovered;
  }

  #checkIssuer(issuer: string): void {
    const { route, auth, log } = this.#parts;
    if (issuer.includes(TENANT_MARK) && !limitsTenants(auth.allow, this.settings)) {
      throw new ProviderFailure('its issuer stands for every tenant; list yours in auth.allow.claims.tid');
    }
    const issuers = auth.jwt_checks.map((check) => check.issuer);
    const twin = issuer.endsWith('/') ? issuer.slice(0, -1) : `${issuer}/`;
    if (issuers.includes(twin) && !issuers.includes(issuer)) {
      log.warn(
        { route, issuer },
        "an issuer in jwt_checks differs from the provider's by a last slash, so it is never used",
      );
    }
  }
}
