import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readConfig } from '../../src/config/read.js';
import { send } from '../support/client.js';
import { folderWith } from '../support/command.js';
import { service, SESSION_KEY, startGateway } from '../support/servers.js';

export const APP = 'https://app.example.com';
export const CALLBACK = `${APP}/_gateway/callback`;
export const CLIENT = { id: 'the-client', secret: 'a~secret.with_signs' };

const PAGE = readFileSync('docs/providers.md', 'utf8');

/** The text under each heading of the manual's page. */
export const SECTIONS = new Map(
  PAGE.split(/^##+ /m)
    .slice(1)
    .map((section) => [section.split('\n')[0], section]),
);

const yamlIn = (text: string) => /^```yaml\n(.*?)^```/ms.exec(text)![1];

/** The page's first config is whole. Each later recipe replaces its `auth` block. */
function configIn(section: string) {
  const recipe = yamlIn(section);
  if (!recipe.startsWith('auth:')) return recipe;
  return yamlIn(PAGE).split(/^ +auth:/m)[0] + recipe.replaceAll(/^(?=.)/gm, '    ');
}

/** The config under each heading. */
export const RECIPES = new Map([...SECTIONS].map(([heading, section]) => [heading, configIn(section)]));

/** Reads a recipe as `meldgate check` would, after `edit`. */
export function readRecipe(heading: string, edit = (text: string) => text) {
  const values = { SESSION_KEY, CLIENT_ID: CLIENT.id, CLIENT_SECRET: CLIENT.secret };
  const text = edit(RECIPES.get(heading)!).replaceAll(/\$\{(\w+)\}/g, (_match, name) => values[name]);
  return readConfig(join(folderWith({ 'config.yml': text }), 'config.yml'));
}

/** A client that keeps cookies for each origin. It reaches APP at `gatewayUrl`, and else only loopback. */
function createBrowser(gatewayUrl: string) {
  const jars = new Map<string, Map<string, string>>();
  const jarOf = (origin: string) => jars.get(origin) ?? jars.set(origin, new Map()).get(origin)!;
  const cookiesFor = (origin: string) => [...jarOf(origin)].map((pair) => pair.join('=')).join('; ');

  async function request(target: string, form?: Record<string, string>, cookie?: string) {
    const url = new URL(target, APP);
    if (url.origin !== APP && url.hostname !== '127.0.0.1')
      throw new Error(`${url.origin} is not on loopback`);
    const response = await send((url.origin === APP ? gatewayUrl : url.origin) + url.pathname + url.search, {
      headers: {
        host: url.host,
        accept: 'text/html',
        cookie: cookie ?? cookiesFor(url.origin),
        ...(form && { 'content-type': 'application/x-www-form-urlencoded', origin: url.origin }),
      },
      ...(form && { method: 'POST', body: new URLSearchParams(form).toString() }),
    });
    for (const line of response.headers['set-cookie'] ?? []) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line)!;
      if (value) jarOf(url.origin).set(name, value);
      else jarOf(url.origin).delete(name);
    }
    return { ...response, url: url.href };
  }

  /** Like `request`, but follows redirects. `visited` lists every URL on the way. */
  async function go(target: string, form?: Record<string, string>) {
    let page = await request(target, form);
    const visited = [page.url];
    while (page.headers.location && visited.length < 10) {
      page = await request(new URL(page.headers.location, page.url).href);
      visited.push(page.url);
    }
    return { ...page, visited };
  }

  return { request, go, cookies: () => cookiesFor(APP) };
}

/** Serves a recipe. Only its addresses change: the provider's origin becomes `providerUrl`, and the site records its calls. */
export async function startRecipe(heading: string, providerUrl: string, edit = (text: string) => text) {
  const site = await service();
  const { config } = await readRecipe(heading, (text) =>
    edit(text)
      .replaceAll(/\b(issuer|endpoint|token_url|jwks_url): https:\/\/[^/\s]+/g, `$1: ${providerUrl}`)
      .replace('http://127.0.0.1:8080', site.url)
      .replace('127.0.0.1:8000', '127.0.0.1:0'),
  );
  const gateway = await startGateway(config);
  return {
    ...gateway,
    site,
    seen: () => site.calls.at(-1)!.headers,
    newBrowser: () => createBrowser(gateway.url),
  };
}
