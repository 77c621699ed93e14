import { download } from '../soak/memory-rig.js';

export async function get(url) {
  const { status, error } = await download(url);
  if (status !== 200) throw new Error(`${url} gave ${error ?? status}`);
}

/** The longest that one of a row of small requests takes, each on a new connection, during one large request. */
export async function longestWait(smallUrl, largeUrl) {
  const large = { isDone: false };
  const done = get(largeUrl).finally(() => (large.isDone = true));
  let longest = 0;
  while (!large.isDone) {
    const sentAt = performance.now();
    await get(smallUrl);
    longest = Math.max(longest, performance.now() - sentAt);
  }
  await done;
  return longest;
}
