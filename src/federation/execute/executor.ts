import { unescape } from 'node:querystring';
import { isRequiredAndFailed } from '../../aggregate/part.js';
import { prune } from '../plan/names.js';
import type { Executor } from './execution.js';
import { Fetcher } from './fetcher.js';
import { Joiner } from './joiner.js';
import { mergeOwned } from './merge-owned.js';
import { Provenance } from './provenance.js';

export const executePlan: Executor = async ({ calls, root, isKeyedByPath, fields }, execution) => {
  const { request } = execution;
  const parts = await Promise.all(calls.map(({ endpoint }) => execution.call(endpoint, request)));
  if (parts.some(isRequiredAndFailed)) return { parts, value: null };
  const offers = parts.map(({ value = null }, index) => ({ value, shape: calls[index]?.shape }));
  const provenance = new Provenance();
  if (root)
    for (const [index, { endpoint }] of calls.entries()) provenance.note(parts[index]?.value, root, endpoint);
  let value = mergeOwned(offers, provenance.following(execution.rules));
  if (root) {
    const key = isKeyedByPath ? unescape(request.path.split('/').findLast(Boolean) ?? '') : undefined;
    value = await new Joiner(execution, new Fetcher(execution, parts), provenance).complete(value, root, key);
  }
  if (fields) prune(value, fields);
  return { parts, value };
};
