import { readBody } from '../../http/body.js';
import type { Exchange } from '../../http/exchange.js';
import type { OwnRouter } from '../../http/own-routes.js';
import { sendPage, view, type Html } from '../../http/pages.js';
import { HttpProblem } from '../../http/problem.js';
import { textHoldsKey } from '../keys.js';
import type { Decision } from '../policy/decision.js';
import type { Origins } from '../policy/origins.js';
import type { Holder, PersonalToken, PersonalTokens } from '../session/personal-tokens.js';
import { sessionOf } from '../session/session.js';
import type { Sessions } from '../session/sessions.js';
import { wantsJson } from './clients.js';
import { ownPageUrl, rootOf, seeOther } from './urls.js';

const frame = view('tokens.html');
const style = view('tokens.css');
const script = view('tokens.js');
const row = view('tokens-row.html');
const created = view('tokens-created.html');
const notice = view('sign-in-notice.html');

const MAX_FORM_BYTES = 4096;
const MAX_NAME_LENGTH = 80;
const UNITS = [
  ['day', 86_400_000],
  ['hour', 3_600_000],
  ['minute', 60_000],
  ['second', 1000],
] as const;

export interface TokensPageParts {
  route: string;
  tokens: PersonalTokens;
  sessions: Sessions;
  origins: Origins;
}

/** Holds the caller to the route's demands. It answers the request itself if it gives DENIED. */
type Admit = (exchange: Exchange) => Promise<Decision>;

function inWords(ms: number): string {
  const [unit, size] = UNITS.find(([, length]) => ms % length === 0) ?? UNITS[3];
  const count = Math.floor(ms / size);
  return `${count} ${unit}${count === 1 ? '' : 's'}`;
}

function describe({ id, name, createdAt, endsAt }: PersonalToken): Record<string, string> {
  return { id, name, created: new Date(createdAt).toISOString(), expires: new Date(endsAt).toISOString() };
}

function nameIn(form: URLSearchParams): string {
  const name = form.get('name')?.trim() ?? '';
  if (name === '' || name.length > MAX_NAME_LENGTH || /\p{Cc}/u.test(name) || textHoldsKey(name))
    throw new HttpProblem(
      400,
      `Give the token a name of 1 to ${MAX_NAME_LENGTH} characters, such as "laptop".`,
    );
  return name;
}

function sendJson({ ctx }: Exchange, body: object): void {
  ctx.set('Cache-Control', 'no-store');
  ctx.body = body;
}

/** `_gateway/tokens`, where a signed-in user makes, lists and revokes their personal tokens. */
export class TokensPage {
  readonly #parts: TokensPageParts;

  constructor(parts: TokensPageParts) {
    this.#parts = parts;
  }

  mount(router: OwnRouter, admit: Admit): void {
    router.get('/tokens', async ({ exchange }) => {
      const holder = await this.#holderOf(exchange, admit);
      if (holder) await this.#show(exchange, holder, 200, []);
    });
    router.post('/tokens', async ({ exchange }) => {
      this.#parts.origins.refuseForeignPost(exchange);
      const holder = await this.#holderOf(exchange, admit);
      if (holder) await this.#change(exchange, holder);
    });
  }

  /** Only the session cookie opens this page. Otherwise a leaked token could be used to make new tokens. */
  async #holderOf(exchange: Exchange, admit: Admit): Promise<Holder | undefined> {
    const identity = (await this.#parts.sessions.visitorOf(exchange))?.identity;
    exchange.identity = identity;
    if (!(await admit(exchange)).isAllowed) return undefined;
    const session = sessionOf(identity);
    if (!identity || !session)
      throw new HttpProblem(403, 'Sign in with a browser to manage personal tokens.');
    return { session, username: identity.user.username };
  }

  async #change(exchange: Exchange, holder: Holder): Promise<void> {
    const { tokens } = this.#parts;
    const { ctx } = exchange;
    if (!ctx.is('urlencoded'))
      throw new HttpProblem(415, 'Send the form as application/x-www-form-urlencoded.');
    const form = new URLSearchParams((await readBody(ctx.req, MAX_FORM_BYTES)).toString());
    const revoked = form.get('revoke');
    if (revoked !== null) {
      await tokens.revoke(exchange, holder, revoked);
      return wantsJson(exchange)
        ? this.#show(exchange, holder, 200, [])
        : seeOther(exchange, ownPageUrl(exchange, 'tokens'));
    }
    try {
      const made = await tokens.create(exchange, holder, nameIn(form));
      const { name, token } = made;
      if (wantsJson(exchange)) return sendJson(exchange, { token, ...describe(made) });
      await this.#show(exchange, holder, 200, [created({ name, token })]);
    } catch (error) {
      if (!(error instanceof HttpProblem) || error.status >= 500 || wantsJson(exchange)) throw error;
      await this.#show(exchange, holder, error.status, [notice({ text: error.message, role: 'alert' })]);
    }
  }

  async #show(exchange: Exchange, holder: Holder, status: number, messages: Html[]): Promise<void> {
    const { route, tokens } = this.#parts;
    const listed = (await tokens.list(holder)).map(describe);
    if (wantsJson(exchange)) return sendJson(exchange, { tokens: listed });
    const action = ownPageUrl(exchange, 'tokens');
    const title = `Personal tokens for ${route}`;
    const content = frame({
      title,
      action,
      messages,
      username: holder.username,
      lifetime: inWords(tokens.lifetimeMs),
      maxLength: MAX_NAME_LENGTH,
      home: `${rootOf(exchange)}/`,
      count: listed.length,
      rows: listed.map((it) => row({ ...it, action })),
    });
    sendPage(exchange.ctx, status, { title, content, style: style(), script: script() });
  }
}
