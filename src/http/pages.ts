import { createHash } from 'node:crypto';
import { extname } from 'node:path';
import type { Context } from 'koa';
import { setCompressedBody } from './compress.js';
import { VIEW_FILES } from './view-files.js';

/** Text that is already HTML. Anything else put into a page is escaped. */
export class Html {
  readonly markup: string;

  constructor(markup: string) {
    this.markup = markup;
  }
}

export function escapeHtml(text: string): string {
  return text.replaceAll(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export type View = (values?: Record<string, string | number | Html | Html[]>) => Html;

function readView(file: string): string {
  const text = VIEW_FILES[file];
  if (text === undefined) throw new Error(`views/${file} does not exist`);
  return text;
}

/** A template in views/. Each `{{name}}` in it takes a value. */
export function view(file: string): View {
  const template = readView(file);
  return (values = {}) => {
    const markup = template.replaceAll(/\{\{(\w+)\}\}/g, (_match, name: string) =>
      [values[name] ?? '']
        .flat()
        .map((value) => (value instanceof Html ? value.markup : escapeHtml(String(value))))
        .join(''),
    );
    return new Html(markup);
  };
}

export interface Page {
  title: string;
  content: Html;
  /** The page's own style sheet and script, put inline and allowed by their hashes. */
  style?: Html;
  script?: Html;
}

const layout = view('layout.html');
const baseStyle = view('base.css');

function hashOf(source: string): string {
  return `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
}

/** Answers with a page in the gateway's own look. It loads nothing from elsewhere and can't be framed. */
export function sendPage(ctx: Context, status: number, { title, content, style, script }: Page): void {
  const css = baseStyle().markup + (style?.markup ?? '');
  const policy = [
    "default-src 'none'",
    `style-src ${hashOf(css)}`,
    `script-src ${script ? hashOf(script.markup) : "'none'"}`,
    "connect-src 'self'",
    'img-src data:',
    "base-uri 'none'",
    "frame-ancestors 'none'",
  ];
  ctx.status = status;
  ctx.set({
    'Content-Security-Policy': policy.join('; '),
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
    'X-Frame-Options': 'DENY',
  });
  ctx.type = 'html';
  ctx.body = layout({
    title,
    content,
    style: new Html(`<style>${css}</style>`),
    script: new Html(script ? `<script type="module">${script.markup}</script>` : ''),
  }).markup;
}

export function wantsHtml(ctx: Context): boolean {
  return /text\/html/i.test(ctx.req.headers.accept ?? '');
}

export type Asset = (ctx: Context) => Promise<void>;

/** A file in views/. */
export function asset(file: string): Asset {
  return textAsset(extname(file), readView(file));
}

/** `type` is a file extension. */
export function textAsset(type: string, text: string): Asset {
  let loaded: { bytes: Buffer; etag: string } | undefined;
  return async (ctx) => {
    if (!loaded) {
      const bytes = Buffer.from(text);
      loaded = { bytes, etag: `W/"${createHash('sha256').update(bytes).digest('base64url')}"` };
    }
    ctx.status = 200;
    ctx.type = type;
    ctx.set({ ETag: loaded.etag, 'Cache-Control': 'private, no-cache', 'X-Content-Type-Options': 'nosniff' });
    if (ctx.fresh) ctx.status = 304;
    else await setCompressedBody(ctx, loaded.bytes);
  };
}
