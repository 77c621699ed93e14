import { hash } from 'node:crypto';
import type { WebClient } from '../../call/web-client.js';
import type { ProviderSettings } from '../../config/schema/auth.js';
import { identityOf, type Verified } from '../identity.js';
import { scopesIn, usernameIn, whyNameless } from '../jwt/claims.js';
import { perConfig } from '../per-config.js';
import { foldAscii } from '../policy/matching.js';
import { ProviderFailure, Refusal } from '../refusal.js';
import { Semaphore } from '../semaphore.js';
import { stampOf, type Account } from '../session/account.js';
import { blameGateway, errorForAnswer, errorForCallback } from './denial.js';
import { apiOf, readGithubUser } from './github-api.js';
import { asUserOf } from './names.js';
import type { Flow, Provider } from './provider.js';
import { tokensIn } from './tokens.js';

const DEFAULT_SCOPES = ['read:org', 'user:email'];
const EXCHANGES = 8;

/** What a GitHub session keeps in its account's `claims`. This is a stored format. */
type Profile = {
  login: string;
  id: number;
  /** The primary address if it is verified, else another that is. */
  email?: string;
  orgs: string[];
  teams: string[];
  /** All of the user's addresses, verified or not, for `deny`. */
  addresses: string[];
  /** `orgs` and `teams` were cut down to those that the config named. This is a digest of those names. */
  cutTo?: string;
};

export interface GithubProviderParts {
  settings: ProviderSettings;
  /** The organisations and teams in the `allow` and `deny` of the routes that share this login. */
  namedGroups: readonly string[];
  web: WebClient;
}

const foldGroups = perConfig((groups: readonly string[]) => {
  const folded = new Set(groups.map(foldAscii).toSorted());
  return { folded, digest: stampOf(...folded) };
});

/** GitHub, which has no OpenID Connect for people. Its token opens the user's GitHub account, so it is not kept. */
export class GithubProvider implements Provider {
  readonly settings: ProviderSettings;
  readonly #web: WebClient;
  readonly #site: string;
  readonly #stamp: string;
  readonly #namedGroups: ReadonlySet<string>;
  readonly #groupsDigest: string;
  readonly #exchanges = new Semaphore(EXCHANGES);

  constructor({ settings, namedGroups, web }: GithubProviderParts) {
    this.settings = settings;
    this.#web = web;
    this.#site = (settings.endpoint ?? 'https://github.com').replace(/(\/api\/v3)?\/*$/, '');
    this.#stamp = stampOf('github', this.#site, settings.client_id);
    const { folded, digest } = foldGroups(namedGroups);
    this.#namedGroups = folded;
    this.#groupsDigest = digest;
  }

  signInUrl({ state, verifier, redirectUri }: Flow, asAnother: boolean): Promise<string> {
    const { client_id: id, scopes, auth_params: further } = this.settings;
    const query = new URLSearchParams({
      ...further,
      ...(asAnother && { prompt: 'select_account' }),
      client_id: id,
      redirect_uri: redirectUri,
      scope: (scopes.length > 0 ? scopes : DEFAULT_SCOPES).join(' '),
      state,
      code_challenge: hash('sha256', verifier, 'base64url'),
      code_challenge_method: 'S256',
    });
    return Promise.resolve(`${this.#site}/login/oauth/authorize?${query.toString()}`);
  }

  signIn(flow: Flow, search: string): Promise<Account> {
    return this.#exchanges.run(async () => {
      const token = await this.#redeem(flow, new URLSearchParams(search)).catch(blameGateway);
      const { id, login, addresses, orgs, teams } = await readGithubUser(this.#web, apiOf(this.#site), token);
      const verified = addresses.items.filter((it) => it.verified);
      const claims: Profile = {
        login,
        id,
        email: (verified.find((it) => it.primary) ?? verified[0])?.email,
        orgs: orgs.items.map((org) => org.login),
        teams: teams.items.map(({ organization, slug }) => `${organization.login}/${slug}`),
        addresses: addresses.items.map(({ email }) => email),
      };
      const unreadClaims = Object.entries({ email: addresses, orgs, teams }).flatMap(([name, { isWhole }]) =>
        isWhole ? [] : name,
      );
      return { stamp: this.#stamp, username: login, subject: String(id), claims, unreadClaims };
    });
  }

  owns({ stamp }: Account): boolean {
    return stamp === this.#stamp;
  }

  async identify({ claims: profile, unreadClaims }: Account): Promise<Verified> {
    const { username_claim: nameClaim, scopes_claim: scopesClaim } = this.settings;
    const { addresses, cutTo, ...kept } = profile as Profile;
    const claims = { ...kept, sub: String(kept.id) };
    const username = usernameIn(claims, nameClaim ?? 'login');
    if (username === undefined) throw new Refusal(whyNameless(claims, nameClaim ?? 'login'));
    const identity = identityOf(
      { username, scopes: scopesClaim ? scopesIn(claims, scopesClaim) : [], claims },
      {
        namedBy: nameClaim ? 'username_claim' : undefined,
        ignoresCase: true,
        unverifiedClaims: { ...claims, email: addresses },
        unknownClaims: cutTo === undefined || cutTo === this.#groupsDigest ? [] : ['orgs', 'teams'],
        unreadClaims,
      },
    );
    return { identity: asUserOf(this.settings, identity), until: Infinity };
  }

  shrink(account: Account): Promise<Account> {
    const profile = account.claims as Profile;
    const named = (groups: string[]): string[] => groups.filter((it) => this.#namedGroups.has(foldAscii(it)));
    const cut = { orgs: named(profile.orgs), teams: named(profile.teams), cutTo: this.#groupsDigest };
    return Promise.resolve({ ...account, claims: { ...profile, ...cut } });
  }

  async #redeem({ verifier, redirectUri }: Flow, query: URLSearchParams): Promise<string> {
    const { client_id: id, client_secret: secret = '' } = this.settings;
    const code = query.get('code');
    if (query.has('error')) throw errorForCallback(query.get('error'), query.get('error_description'));
    if (!code) throw new Refusal('the callback has no code');
    const fields = {
      client_id: id,
      client_secret: secret,
      code,
      code_verifier: verifier,
      redirect_uri: redirectUri,
    };
    const response = await this.#web
      .fetch(`${this.#site}/login/oauth/access_token`, {
        method: 'POST',
        headers: { accept: 'application/json', 'content-type': 'application/x-www-form-urlencoded' },
        body: new URLSearchParams(fields).toString(),
      })
      .catch((cause: unknown) => Promise.reject(new ProviderFailure(cause)));
    const answer = ((await response.json().catch(() => undefined)) ?? {}) as Record<string, unknown>;
    // GitHub sends its errors with status 200.
    if (response.status !== 200 || answer.error)
      throw errorForAnswer(response.status, answer, [secret, code]);
    return tokensIn(answer).access;
  }
}
