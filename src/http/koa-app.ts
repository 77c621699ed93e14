import { Stream } from 'node:stream';
import Koa, { type BaseResponse } from 'koa';

/** A Koa app for the application's own code to run in. */
export function createKoaApp(options?: { proxy: boolean }): Koa {
  const app = new Koa(options);
  const standard = Object.getOwnPropertyDescriptor(Object.getPrototypeOf(app.response), 'body');
  Object.defineProperty(app.response, 'body', {
    ...standard,
    set(this: BaseResponse, body: unknown) {
      // Koa adds its error listener only when it sends the body. An error before that would end the process.
      if (body instanceof Stream) body.on('error', () => {});
      standard?.set?.call(this, body);
    },
  });
  return app;
}
