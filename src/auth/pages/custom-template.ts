import type { Context } from 'koa';
import { escapeHtml, type Html } from '../../http/pages.js';

/** Fills a template as Go's Sprintf would: `%s` in turn, `%[2]s` by place, `%%` for a percent sign. */
function fill(template: string, values: readonly string[]): string {
  let next = 0;
  return template.replaceAll(/%%|%(?:\[(\d)\])?s/g, (verb, place?: string) => {
    if (verb === '%%') return '%';
    if (place) next = Number(place) - 1;
    return escapeHtml(values[next++] ?? '');
  });
}

/** Answers with an operator's own login page. It has no place for a message, so that goes into its form. */
export function sendCustomPage(
  ctx: Context,
  status: number,
  template: string,
  { name, action, message }: { name: string; action: string; message: Html },
): void {
  const page = fill(template, [name, action]);
  const form = /<form\b[^>]*>/i.exec(page);
  const place = form ? form.index + form[0].length : page.length;
  ctx.status = status;
  ctx.set({
    'Content-Security-Policy': "frame-ancestors 'none'",
    'Cache-Control': 'no-store',
    'X-Frame-Options': 'DENY',
  });
  ctx.type = 'html';
  ctx.body = page.slice(0, place) + message.markup + page.slice(place);
}
