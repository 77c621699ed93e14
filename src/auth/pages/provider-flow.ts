import { randomBytes } from 'node:crypto';
import type { ProviderSettings } from '../../config/schema/auth.js';
import type { Exchange } from '../../http/exchange.js';
import type { OwnRouter } from '../../http/own-routes.js';
import { HttpProblem } from '../../http/problem.js';
import type { Store } from '../../store/store.js';
import type { Origins } from '../policy/origins.js';
import type { Flow, Provider } from '../provider/provider.js';
import { Refusal, type RefusalLog } from '../refusal.js';
import { CookieJar } from '../session/cookie-jar.js';
import { isInDomain, loginCookieName, NAME_SUFFIX_MARK, type SessionScope } from '../session/cookie-names.js';
import { Seal } from '../session/seal.js';
import { SealedCookies } from '../session/sealed-cookies.js';
import type { Sessions } from '../session/sessions.js';
import { isNavigation } from './clients.js';
import type { SignInResponder } from './sign-in-responder.js';
import { localUrl, nextUrl, ownPageUrl, rootOf, seeOther } from './urls.js';

const FLOW_MS = 10 * 60_000;
const MAX_FLOWS = 5;
/** `next` is kept in a cookie, which every request carries until the sign-in ends. */
const MAX_NEXT_LENGTH = 2048;
/** Providers limit the length of their URLs, so a longer link is kept in the cookie alone. */
const MAX_NEXT_LENGTH_IN_STATE = 512;
const RANDOM_TEXT_LENGTH = 43;

export interface ProviderFlowParts {
  scope: SessionScope;
  keys: readonly string[];
  provider: Provider;
  sessions: Sessions;
  responder: SignInResponder;
  origins: Origins;
  store: Store;
  logRefusal: RefusalLog;
}

/** Where a sign-in leads. `state` holds it too, sealed, so that it outlives the cookie. */
interface Destination {
  /** The name of the provider that it went to. Only that provider's callback may finish it. */
  provider?: string;
  next?: string;
  /** Where the sign-in began, if the callback is on another host of `session.domain`. */
  origin?: string;
  /** The path of the route there. */
  root?: string;
  /**
   * The sign-in was restarted because its cookie was missing. This happens only once, or a browser without
   * cookies would loop.
   */
  isSecondTry?: boolean;
}

/** What the cookie of one sign-in holds. */
type FlowCookie = Flow & Destination;

interface StartOptions extends Omit<Destination, 'next' | 'provider'> {
  asAnother?: boolean;
}

function randomText(): string {
  return randomBytes(32).toString('base64url');
}

/** The browser's way to the provider and back. Each sign-in has a cookie of its own, so tabs don't collide. */
export class ProviderFlow {
  readonly settings: ProviderSettings;
  readonly #parts: ProviderFlowParts;
  readonly #cookies: SealedCookies<FlowCookie>;
  readonly #destinations: Seal;
  readonly #cookiePrefix: string;
  readonly #callbackPage: string;
  readonly #callbackPaths: readonly string[];

  constructor(parts: ProviderFlowParts) {
    const { scope, keys } = parts;
    const { settings } = parts.provider;
    const { callback_path: path, redirect_uri: uri } = settings;
    this.settings = settings;
    this.#parts = parts;
    // Only a fixed `redirect_uri` can lead to another host, which then needs the cookie too.
    this.#cookies = new SealedCookies(new Seal(keys, scope.name, 'flow'), { domain: uri && scope.domain });
    this.#destinations = new Seal(keys, scope.name, 'state');
    this.#cookiePrefix = `${loginCookieName(scope.name)}${NAME_SUFFIX_MARK}flow-`;
    this.#callbackPage = settings.name === undefined ? 'callback' : `callback/${settings.name}`;
    this.#callbackPaths = [path ?? [], uri ? new URL(uri).pathname : []].flat();
  }

  mount(router: OwnRouter): void {
    router.get(`/${this.#callbackPage}`, ({ exchange }) => this.#finish(exchange));
    // Paths that the config names below `_gateway/` never pass `admit`.
    for (const path of [...this.#callbackPaths, this.settings.auth_path ?? '']) {
      const page = /\/_gateway(\/[\w./-]+)$/.exec(path)?.[1];
      if (page) router.get(page, ({ exchange }, next) => this.serveNamedPath(exchange) ?? next());
    }
  }

  /** Answers if the whole path is `auth_path`, `callback_path` or that of `redirect_uri`. */
  serveNamedPath(exchange: Exchange): Promise<void> | undefined {
    const path = exchange.prefix + exchange.path;
    const callbacks = this.#callbackPaths;
    if (callbacks.includes(path) || callbacks.includes(exchange.client.prefix + path))
      return this.#finish(exchange);
    return path === this.settings.auth_path ? this.start(exchange, nextUrl(exchange)) : undefined;
  }

  async start(exchange: Exchange, wanted: string, options: StartOptions = {}): Promise<void> {
    const { asAnother = false, isSecondTry } = options;
    const { provider, responder, origins, scope } = this.#parts;
    const next = localUrl(exchange, wanted.length > MAX_NEXT_LENGTH ? undefined : wanted);
    const redirectUri = this.#redirectUri(exchange);
    const here = origins.own(exchange);
    const isElsewhere =
      !redirectUri.startsWith(`${here}/`) && isInDomain(here.replace(/^.*\/\//, ''), scope.domain);
    const origin = options.origin ?? (isElsewhere ? here : undefined);
    const root = origin && (options.root ?? rootOf(exchange));
    const { name } = this.settings;
    const destination = {
      provider: name,
      next: next.length > MAX_NEXT_LENGTH_IN_STATE ? undefined : next,
      origin,
      root,
      isSecondTry,
    };
    const state = randomText() + this.#destinations.seal(destination);
    const secrets = { state, nonce: randomText(), verifier: randomText() };
    const flow = { ...secrets, redirectUri, startedAt: Date.now(), provider: name, next, origin, root };
    try {
      const url = await provider.signInUrl(flow, asAnother);
      const underWay = new CookieJar(exchange).names().filter((it) => it.startsWith(this.#cookiePrefix));
      for (const cookie of underWay.slice(0, 1 - MAX_FLOWS).slice(-MAX_FLOWS))
        this.#cookies.remove(exchange, cookie);
      await this.#cookies.write(exchange, this.#cookieFor(flow.state), flow, FLOW_MS);
      seeOther(exchange, url);
    } catch (error) {
      await responder.turnAway(exchange, { next }, error);
    }
  }

  async #finish(exchange: Exchange): Promise<void> {
    const { provider, sessions, responder, store, logRefusal } = this.#parts;
    const query = new URLSearchParams(exchange.search);
    const state = query.get('state') ?? '';
    const ifOwn = <Found extends Destination>(found?: Found): Found | undefined =>
      found?.provider === this.settings.name ? found : undefined;
    const flow = ifOwn(this.#cookies.read(exchange, this.#cookieFor(state)));
    const destination =
      flow ?? ifOwn(this.#destinations.open(state.slice(RANDOM_TEXT_LENGTH)) as Destination | undefined);
    const next = localUrl(exchange, destination?.next);
    const { origin, root, isSecondTry } = destination ?? {};
    if (!flow) {
      // The user may be signed in already: they pressed Back after signing in, or another tab finished first.
      if ((await sessions.visitorOf(exchange))?.identity) return seeOther(exchange, (origin ?? '') + next);
      // The sign-in's cookie has expired or was evicted by other tabs. A restart is quick, as the user is
      // signed in at the provider.
      if (destination && !isSecondTry && query.has('code') && isNavigation(exchange))
        return this.start(exchange, next, { origin, root, isSecondTry: true });
    }
    const attempt = {
      next,
      origin,
      root,
      startedAt: flow?.startedAt,
      alert: 'The identity provider did not sign you in.',
      // After a refusal, the provider would hand over the same account again without asking.
      wantsAnother: flow !== undefined && !query.has('error'),
    };
    await responder.receive(exchange, attempt, async () => {
      if (
        flow?.state !== state ||
        (await store.count(`callback:${state.slice(0, RANDOM_TEXT_LENGTH)}`, FLOW_MS)).count > 1
      ) {
        const refusal = new Refusal("the callback's state is unknown to this browser, expired or used");
        logRefusal(exchange, Refusal.noting(refusal, { isSignIn: true }));
        throw new HttpProblem(400, 'This sign-in has expired or was used already. Please start again.');
      }
      this.#cookies.remove(exchange, this.#cookieFor(state));
      const account = await provider.signIn(flow, exchange.search);
      try {
        return { account, ...(await provider.identify(account)) };
      } catch (error) {
        if (error instanceof Refusal) await sessions.noteRefused(account);
        throw error;
      }
    });
  }

  #cookieFor(state: string): string {
    return this.#cookiePrefix + state.slice(0, 8);
  }

  #redirectUri(exchange: Exchange): string {
    const { origins } = this.#parts;
    const { redirect_uri: uri, callback_path: path } = this.settings;
    return (
      uri ??
      origins.own(exchange) +
        (path ? exchange.client.prefix + path : ownPageUrl(exchange, this.#callbackPage))
    );
  }
}
