import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import type { Context } from 'koa';
import { setCompressedBody } from './compress.js';

export type Asset = (ctx: Context) => Promise<void>;

/**
 * A file for browsers, read when first asked for. `file` starts at the package's root:
 * `views/…`, or `dist/assets/…` for what scripts/copy-assets.js puts there.
 */
export function asset(file: string): Asset {
  let loaded: { bytes: Buffer; etag: string } | undefined;
  return async (ctx) => {
    if (!loaded) {
      const bytes = await readFile(new URL(`../../${file}`, import.meta.url));
      loaded = { bytes, etag: `W/"${createHash('sha256').update(bytes).digest('base64url')}"` };
    }
    ctx.status = 200;
    ctx.type = extname(file);
    ctx.set({ ETag: loaded.etag, 'Cache-Control': 'private, no-cache', 'X-Content-Type-Options': 'nosniff' });
    if (ctx.fresh) ctx.status = 304;
    else await setCompressedBody(ctx, loaded.bytes);
  };
}
