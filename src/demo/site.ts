import Koa from 'koa';
import { sendPage, view } from '../http/pages.js';

const content = view('demo.html');
const style = view('demo.css');
const script = view('demo.js');

/** A site with no login of its own: the gateway tells it who is there. */
export function createSite(): Koa {
  return new Koa().use((ctx) => {
    if (ctx.path !== '/') return;
    sendPage(ctx, 200, {
      title: 'Meldgate demo',
      content: content({ username: ctx.get('X-Aggregator-Username') }),
      style: style(),
      script: script(),
    });
  });
}
