import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

/** Closes a socket that has timed out with data unsent. With none, the client is only waiting for a quiet service. */
export function cutIfStalled(socket: Socket): void {
  if (socket.writableLength > 0) socket.destroy();
}

/** Calls `listener` once: when the response has been sent, or can no longer be. */
export function onceClosed(
  { socket }: IncomingMessage,
  response: ServerResponse,
  listener: () => void,
): void {
  if (response.socket && !socket.closed) {
    response.on('close', listener);
    return;
  }
  // A pipelined request waits for its turn on the socket, and hears nothing if that closes first.
  const finish = (): void => {
    socket.off('close', finish);
    response.off('close', finish);
    listener();
  };
  if (socket.closed) return queueMicrotask(listener);
  socket.setMaxListeners(0).on('close', finish);
  response.on('close', finish);
}
