import { z } from 'zod';
import type { WebClient } from '../../call/web-client.js';
import { ProviderFailure } from '../refusal.js';

const MAX_PAGES = 50;

const user = z.object({ id: z.int(), login: z.string().min(1) });
const address = z.object({ email: z.string(), primary: z.boolean().nullish(), verified: z.boolean() });
const organisation = z.object({ login: z.string() });
const team = z.object({ slug: z.string(), organization: organisation });

export interface Listing<Item> {
  items: Item[];
  /** False if GitHub has refused the list, or has left something out of it. */
  isWhole: boolean;
}

export interface GithubUser extends z.output<typeof user> {
  addresses: Listing<z.output<typeof address>>;
  orgs: Listing<z.output<typeof organisation>>;
  teams: Listing<z.output<typeof team>>;
}

/** GitHub's own servers have a host for the API, and GitHub Enterprise Server has a path. */
export function apiOf(site: string): string {
  const { protocol, host } = new URL(site);
  return host === 'github.com' || host.endsWith('.ghe.com') ? `${protocol}//api.${host}` : `${site}/api/v3`;
}

/** Reads who a token belongs to. Rejects with a ProviderFailure, since an outage must not pass for "in no team". */
export async function readGithubUser(web: WebClient, api: string, token: string): Promise<GithubUser> {
  const headers = {
    accept: 'application/vnd.github+json',
    authorization: `Bearer ${token}`,
    'user-agent': 'meldgate',
  };
  const get = (url: string): Promise<Response> =>
    web.fetch(url, { headers }).catch((cause: unknown) => Promise.reject(new ProviderFailure(cause)));

  async function list<Item>(path: string, item: z.ZodType<Item>): Promise<Listing<Item>> {
    const items: Item[] = [];
    let isWhole = true;
    let url: string | undefined = `${api}${path}?per_page=100`;
    for (let page = 0; url !== undefined && page < MAX_PAGES; page++) {
      const response = await get(url);
      if (page === 0 && isRefusal(response)) return { items, isWhole: false };
      items.push(...(await bodyOf(response, z.array(item), path)));
      // Organisations with single sign-on are left out until the user has signed in to them.
      if (response.headers.get('x-github-sso')?.startsWith('partial-results')) isWhole = false;
      url = nextPageOf(response, url);
    }
    return { items, isWhole: isWhole && url === undefined };
  }

  const [account, addresses, orgs, teams] = await Promise.all([
    get(`${api}/user`).then((response) => bodyOf(response, user, '/user')),
    list('/user/emails', address),
    list('/user/orgs', organisation),
    list('/user/teams', team),
  ]);
  return { ...account, addresses, orgs, teams };
}

/** The token lacks a scope. GitHub also answers 403 at a rate limit, which is an outage. */
function isRefusal({ status, headers }: Response): boolean {
  const isLimited = headers.has('retry-after') || headers.get('x-ratelimit-remaining') === '0';
  return (status === 403 || status === 404) && !isLimited;
}

async function bodyOf<Body>(response: Response, schema: z.ZodType<Body>, path: string): Promise<Body> {
  if (response.status !== 200) throw new ProviderFailure(`GitHub answered ${response.status} for ${path}`);
  const { data } = schema.safeParse(await response.json().catch(() => undefined));
  if (data === undefined) throw new ProviderFailure(`GitHub's answer for ${path} has an unexpected shape`);
  return data;
}

function nextPageOf({ headers }: Response, current: string): string | undefined {
  const link = /<([^<>]*)>\s*;\s*rel="next"/.exec(headers.get('link') ?? '')?.[1];
  if (link === undefined) return undefined;
  const next = URL.canParse(link, current) ? new URL(link, current) : undefined;
  // The next request carries the user's token, so it must not leave GitHub's origin.
  if (next?.origin !== new URL(current).origin)
    throw new ProviderFailure("GitHub's next page is on another origin");
  return next.href;
}
