import { hash } from 'node:crypto';
import type { Exchange, Identity } from '../../http/exchange.js';
import { HttpProblem } from '../../http/problem.js';
import { audit } from '../../observe/audit.js';
import type { Log } from '../../observe/log.js';
import { SingleFlight } from '../../store/single-flight.js';
import type { Store } from '../../store/store.js';
import { VerifiedCache, withAuthorization, type Verified } from '../identity.js';
import { newKey, PERSONAL_TOKEN_PREFIX } from '../keys.js';
import { Refusal } from '../refusal.js';
import type { Account } from './account.js';
import type { Directory, Listing } from './directory.js';
import type { Owners } from './owners.js';
import { Seal } from './seal.js';
import { sessionOf, withSession, type Session } from './session.js';
import type { Sessions } from './sessions.js';
import { groupOfUser, underName } from './user-group.js';

const MAX_TOKENS = 100;
/** How long a token is judged by the same claims, before its owner's are read again. */
const RECHECK_MS = 1000;

/** A token's sealed record, whose `id` is the token's hash. This is a stored format. */
export type PersonalToken = Listing & Required<Pick<Listing, 'name' | 'createdAt'>>;

export interface PersonalTokensParts {
  route: string;
  scope: string;
  keys: readonly string[];
  lifetimeMs: number;
  sessions: Sessions;
  owners: Owners;
  directory: Directory;
  store: Store;
  log: Log;
}

/** A signed-in user, on the page of tokens. */
export interface Holder {
  session: Session;
  username: string;
}

/** A user's tokens each take a numbered slot in the store. That lists them, and bounds them however requests race. */
interface Slot {
  key: string;
  id: string | undefined;
}

function idOf(token: string): string {
  return hash('sha256', token, 'base64url');
}

/** The provider's access token belongs to a session, so no service gets it for a personal token. */
function withoutAccessToken(identity: Identity): Identity {
  const { token: _access, ...user } = identity.user;
  return withAuthorization({ ...identity, user: Object.freeze(user) }, undefined);
}

/** The tokens that users make for their own scripts. In the store each is a session, and ends in the same ways. */
export class PersonalTokens {
  readonly #parts: PersonalTokensParts;
  readonly #seal: Seal;
  readonly #cache = new VerifiedCache<Verified & { session: Session }>();
  readonly #openings = new SingleFlight<Verified>();

  constructor(parts: PersonalTokensParts) {
    this.#parts = parts;
    this.#seal = new Seal(parts.keys, parts.scope, 'personal token');
  }

  get lifetimeMs(): number {
    return this.#parts.lifetimeMs;
  }

  /** Answers at once for a token that it has seen. Rejects with a Refusal if it is no good. */
  verify({ earlier }: Exchange, token: string): Verified | Promise<Verified> {
    if (earlier) return this.#reopen(sessionOf(earlier.identity), token);
    const known = this.#cache.get(token);
    if (!known) return this.#openings.run(token, () => this.#open(token));
    const isLive = this.#parts.store.isLive(known.session);
    return isLive === true ? known : demandLive(isLive, known.identity.user.username).then(() => known);
  }

  /** Newest first. */
  async list(holder: Holder): Promise<PersonalToken[]> {
    const found = await Promise.all(
      (await this.#slotsOf(holder)).map(({ id }) => this.#liveToken(id, holder)),
    );
    return found.filter((it) => it !== undefined).toSorted((a, b) => b.createdAt - a.createdAt);
  }

  /** Gives the token only once all of it is in the store. */
  async create(exchange: Exchange, holder: Holder, name: string): Promise<PersonalToken & { token: string }> {
    const { route, lifetimeMs, owners, directory, store, log } = this.#parts;
    const { session, username: user } = holder;
    const free = await this.#freeSlotsOf(holder);
    if (free.length === 0) throw tooMany();
    const token = newKey(PERSONAL_TOKEN_PREFIX);
    const createdAt = Date.now();
    const record: PersonalToken = {
      kind: 'token',
      id: idOf(token),
      // The token takes its session's start time, so `sessions end` also ends a token that is made while it runs.
      startedAt: session.startedAt,
      createdAt,
      endsAt: createdAt + lifetimeMs,
      groups: [groupOfUser(user)],
      owner: owners.idOf(session.account),
      name,
      user,
      route,
      ip: exchange.client.ip,
    };
    await owners.keep(session.account, record.endsAt);
    await store.set(`token:${record.id}`, this.#seal.seal(record), lifetimeMs);
    await directory.add(record);
    for (const { key } of free) {
      if (!(await store.claim(key, record.id, lifetimeMs))) continue;
      audit(log, 'token_created', exchange, { route, user, token_id: record.id });
      return { ...record, token };
    }
    await this.#end(record);
    throw tooMany();
  }

  /** An id that is not one of the holder's tokens changes nothing, so that a second click does no harm. */
  async revoke(exchange: Exchange, holder: Holder, id: string): Promise<void> {
    const { route, store, log } = this.#parts;
    const slot = (await this.#slotsOf(holder)).find((it) => it.id === id);
    // A token that only a shorter `personal_token_ttl` has expired is revoked too, or raising that would revive it.
    const record = slot && (await this.#stored(id));
    if (!slot || !record) return;
    await this.#end(record);
    await store.delete(slot.key, id);
    audit(log, 'token_revoked', exchange, { route, user: holder.username, token_id: id });
  }

  async #end(record: PersonalToken): Promise<void> {
    await this.#parts.store.endSession(record);
    await this.#parts.store.delete(`token:${record.id}`);
  }

  async #open(token: string): Promise<Verified> {
    const { owners, store } = this.#parts;
    const record = await this.#read(idOf(token));
    const account = record && (await owners.accountOf(record.owner));
    if (!record || !account) throw new Refusal('the personal token is unknown here, revoked or expired');
    const { id, startedAt, endsAt, groups, user } = record;
    const { identity, until } = await this.#identify(account).catch((error: unknown) => {
      throw Refusal.noting(error, { user });
    });
    const session = underName(
      { id, startedAt, endsAt, groups, generation: 0, account },
      identity.user.username,
    );
    await demandLive(store.isLive(session), user);
    const opened = {
      session,
      identity: withSession(identity, session),
      until: Math.min(until, endsAt, Date.now() + RECHECK_MS),
    };
    this.#cache.set(token, opened);
    return opened;
  }

  /** For a request under way. A record that has expired is gone, so the token is then judged by its owner alone. */
  async #reopen(session: Session | undefined, token: string): Promise<Verified> {
    const { store, owners } = this.#parts;
    if (session?.id !== idOf(token)) throw new Refusal('the request was not admitted by this token');
    const sealed = await store.get(`token:${session.id}`);
    if (sealed !== undefined && this.#seal.open(sealed) === undefined)
      throw new Refusal('the personal token is sealed with another key, or for other routes');
    return this.#identify((await owners.accountOf(owners.idOf(session.account))) ?? session.account);
  }

  async #identify(account: Account): Promise<Verified> {
    const { identity, until } = await this.#parts.sessions.identify(account);
    return { identity: withoutAccessToken(identity), until };
  }

  async #stored(id: string): Promise<PersonalToken | undefined> {
    const { store } = this.#parts;
    const record = this.#seal.open((await store.get(`token:${id}`)) ?? '') as PersonalToken | undefined;
    return record?.id === id ? record : undefined;
  }

  async #read(id: string): Promise<PersonalToken | undefined> {
    const record = await this.#stored(id);
    if (!record) return undefined;
    // A shorter `personal_token_ttl` holds for tokens that were made before it, too.
    const endsAt = Math.min(record.endsAt, record.createdAt + this.#parts.lifetimeMs);
    return endsAt > Date.now() ? { ...record, endsAt } : undefined;
  }

  async #liveToken(id: string | undefined, { username }: Holder): Promise<PersonalToken | undefined> {
    const record = id === undefined ? undefined : await this.#read(id);
    return record && (await this.#parts.store.isLive(underName(record, username))) ? record : undefined;
  }

  #slotsOf({ session }: Holder): Promise<Slot[]> {
    const { owners, store } = this.#parts;
    const owner = owners.idOf(session.account);
    const keys = Array.from({ length: MAX_TOKENS }, (_item, index) => `token-slot:${owner}:${index}`);
    return Promise.all(keys.map(async (key) => ({ key, id: await store.get(key) })));
  }

  /** If every slot is taken, this frees the slots of tokens that have expired or were ended without `revoke`. */
  async #freeSlotsOf(holder: Holder): Promise<Slot[]> {
    const { store } = this.#parts;
    const slots = await this.#slotsOf(holder);
    const free = slots.filter(({ id }) => id === undefined);
    if (free.length > 0) return free;
    for (const slot of slots) {
      const { key, id = '' } = slot;
      if (await this.#liveToken(id, holder)) continue;
      // The record goes too, or raising `personal_token_ttl` would revive a token that its owner can't see or revoke.
      await store.delete(`token:${id}`);
      await store.delete(key, id);
      free.push(slot);
    }
    return free;
  }
}

function tooMany(): HttpProblem {
  return new HttpProblem(409, `You have ${MAX_TOKENS} tokens, which is the limit. Revoke one first.`);
}

async function demandLive(isLive: boolean | Promise<boolean>, user: string): Promise<void> {
  if (!(await isLive)) throw Refusal.noting(new Refusal('the personal token was ended'), { user });
}
