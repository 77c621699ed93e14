import { STATUS_CODES } from 'node:http';
import type { Context } from 'koa';
import { sendPage, view, wantsHtml } from './pages.js';
import type { HttpProblem } from './problem.js';

const problemPage = view('problem.html');

/** Answers with one of the gateway's own errors: problem JSON (RFC 9457), or a plain page for a browser. */
export function sendProblem(
  ctx: Context,
  { status, message: detail, headers }: HttpProblem,
  id: string,
): void {
  const title = STATUS_CODES[status] ?? 'Error';
  ctx.set({ ...headers, 'X-Request-Id': id, 'Cache-Control': 'no-store' });
  if (wantsHtml(ctx))
    return sendPage(ctx, status, { title, content: problemPage({ status, title, detail, id }) });
  ctx.status = status;
  ctx.set('Content-Type', 'application/problem+json');
  ctx.body = JSON.stringify({ type: 'about:blank', title, status, detail });
}
