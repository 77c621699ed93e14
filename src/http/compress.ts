import { promisify } from 'node:util';
import { brotliCompress, constants, deflate, gzip } from 'node:zlib';
import type { Context } from 'koa';

/** Anything shorter hardly shrinks. */
const MIN_LENGTH = 256;

const ENCODERS: Record<string, (body: string | Buffer) => Promise<Buffer>> = {
  gzip: promisify(gzip),
  // Brotli's default quality is meant for files that are compressed once, and is far too slow here.
  br: (body) => promisify(brotliCompress)(body, { params: { [constants.BROTLI_PARAM_QUALITY]: 4 } }),
  deflate: promisify(deflate),
};

/** Sets the body, compressed if the client asks for that. */
export async function setCompressedBody(ctx: Context, body: string | Buffer): Promise<void> {
  const { res, req } = ctx;
  const vary = res.getHeader('vary');
  res.setHeader('vary', vary ? `${String(vary)}, Accept-Encoding` : 'Accept-Encoding');
  const isWorthIt = body.length >= MIN_LENGTH && req.headers['accept-encoding'] !== undefined;
  const encoding = (isWorthIt && ctx.acceptsEncodings([...Object.keys(ENCODERS), 'identity'])) || 'identity';
  const encode = ENCODERS[encoding];
  ctx.body = encode ? await encode(body) : body;
  if (encode) res.setHeader('content-encoding', encoding);
}
