import { decodeProtectedHeader } from 'jose/decode/protected_header';
import { jwtVerify } from 'jose/jwt/verify';
import type { WebClient } from '../../call/web-client.js';
import { readBody } from '../../http/body.js';
import type { Exchange } from '../../http/exchange.js';
import type { OwnRouter } from '../../http/own-routes.js';
import { audit } from '../../observe/audit.js';
import type { Log } from '../../observe/log.js';
import type { Store } from '../../store/store.js';
import { readClaims, type Claims } from '../jwt/claims.js';
import { KeySet } from '../jwt/key-set.js';
import { TENANT_MARK } from '../jwt/verifier.js';
import { Refusal, type RefusalLog } from '../refusal.js';
import { stampOf } from './account.js';
import type { Directory } from './directory.js';
import { groupsEndedBy } from './provider-groups.js';

const EVENT = 'http://schemas.openid.net/event/backchannel-logout';
const MAX_FORM_BYTES = 32 * 1024;
const MAX_AGE_SECONDS = 3600;
const CLOCK_TOLERANCE_SECONDS = 30;
/** A logout token is remembered for longer than it is valid, so that it can't be replayed. */
const REMEMBERED_MS = 2 * MAX_AGE_SECONDS * 1000;

/** An OpenID Connect provider, as far as its logout tokens need it. */
export interface LogoutSender {
  /** The `stamp` of the accounts that this provider signs in. */
  readonly stamp: string;
  readonly clientId: string;
  metadata(): Promise<{ issuer: string; jwks_uri?: string }>;
}

export interface BackchannelLogoutParts {
  route: string;
  senders: readonly LogoutSender[];
  store: Store;
  directory: Directory;
  web: WebClient;
  log: Log;
  logRefusal: RefusalLog;
}

/** OpenID Connect Back-Channel Logout 1.0, section 2.6. The event and the missing nonce tell it from an ID token. */
function demandLogout({ events, nonce, sub, sid }: Claims): void {
  const event = (events as Claims | null | undefined)?.[EVENT];
  if (typeof event !== 'object' || event === null) throw new Refusal('it holds no logout event');
  if (nonce !== undefined) throw new Refusal('it has a nonce');
  if (typeof sub !== 'string' && typeof sid !== 'string') throw new Refusal('it has neither sub nor sid');
}

/** `_gateway/backchannel-logout`, at which a provider says that one of its sessions has ended. */
export class BackchannelLogout {
  readonly #parts: BackchannelLogoutParts;
  readonly #keySets = new Map<LogoutSender, { url: string; keys: KeySet }>();

  constructor(parts: BackchannelLogoutParts) {
    this.#parts = parts;
  }

  mount(router: OwnRouter): void {
    if (this.#parts.senders.length > 0)
      router.post('/backchannel-logout', ({ exchange }) => this.#answer(exchange));
  }

  async #answer(exchange: Exchange): Promise<void> {
    const { ctx } = exchange;
    const form = new URLSearchParams((await readBody(ctx.req, MAX_FORM_BYTES)).toString());
    ctx.set('Cache-Control', 'no-store');
    try {
      await this.#obey(exchange, form.get('logout_token') ?? '');
      ctx.body = '';
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#parts.logRefusal(exchange, new Refusal(`bad logout token: ${error.message}`));
      ctx.status = 400;
      ctx.body = { error: 'invalid_request', error_description: 'logout_token is missing or not valid.' };
    }
  }

  async #obey(exchange: Exchange, token: string): Promise<void> {
    const { route, store, directory, log } = this.#parts;
    const { stamp, claims } = await this.#verify(token);
    demandLogout(claims);
    // A token that comes again must not end the sessions that have started since.
    const seen = `logout-token:${stampOf(stamp, token.slice(0, token.lastIndexOf('.')))}`;
    if ((await store.get(seen)) !== undefined) return;
    const groups = groupsEndedBy(stamp, claims);
    for (const group of groups) await directory.endGroup(group);
    await store.set(seen, '1', REMEMBERED_MS);
    const user = await directory.nameOf(groups);
    audit(log, 'session_ended', exchange, { route, user, reason: 'back-channel logout' });
  }

  async #verify(token: string): Promise<{ stamp: string; claims: Claims }> {
    const { aud } = readClaims(token);
    let failure: unknown = new Refusal("it is no JWT for this route's client");
    for (const sender of this.#parts.senders.filter(({ clientId }) => [aud].flat().includes(clientId))) {
      try {
        return { stamp: sender.stamp, claims: await this.#verifyFor(sender, token) };
      } catch (error) {
        // An outage outranks a refusal, since the provider that is down may have sent the token and should retry.
        if (failure instanceof Refusal) failure = error;
      }
    }
    throw failure;
  }

  async #verifyFor(sender: LogoutSender, token: string): Promise<Claims> {
    const { issuer: named, jwks_uri: url } = await sender.metadata();
    const { iss, tid } = readClaims(token);
    const issuer = named.replace(TENANT_MARK, () => String(tid));
    if (iss !== issuer || url === undefined) throw new Refusal("its issuer is not this route's provider");
    let reason = 'no key of the provider fits it';
    for (const key of await this.#keysAt(sender, url).keysFor(headerOf(token))) {
      try {
        const limits = { maxTokenAge: MAX_AGE_SECONDS, clockTolerance: CLOCK_TOLERANCE_SECONDS };
        return (await jwtVerify(token, key, { issuer, audience: sender.clientId, ...limits })).payload;
      } catch (error) {
        reason = (error as Error).message;
      }
    }
    throw new Refusal(reason);
  }

  #keysAt(sender: LogoutSender, url: string): KeySet {
    let known = this.#keySets.get(sender);
    if (known?.url !== url)
      this.#keySets.set(sender, (known = { url, keys: new KeySet(url, this.#parts.web) }));
    return known.keys;
  }
}

function headerOf(token: string): { alg?: string; kid?: string } {
  try {
    const { alg, kid } = decodeProtectedHeader(token);
    return { alg, kid };
  } catch {
    throw new Refusal('its header is malformed');
  }
}
