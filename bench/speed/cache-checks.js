// Each throws unless a case that is timed as cached really is.
import { request } from 'undici';
import { PRODUCTS } from './shop.js';

/** The origin gives each cacheable answer a serial of its own. */
export async function checkHit(name, url, headers) {
  const serial = async () => {
    const answer = await request(url, { headers });
    await answer.body.dump();
    return answer.headers['x-serial'];
  };
  const first = await serial();
  if (!first || first !== (await serial())) throw new Error(`${name} does not answer from its cache`);
}

export async function checkProductsCached(name, url, headers) {
  const { body } = await request(url, { headers: { ...headers, 'x-aggregator-explain': 'calls' } });
  const { calls } = await body.json();
  const hits = calls.filter(({ cache }) => cache === 'hit').length;
  if (hits !== PRODUCTS.length || calls.length !== hits + 1)
    throw new Error(`${name} must make one call and find each product cached: ${JSON.stringify(calls)}`);
}
