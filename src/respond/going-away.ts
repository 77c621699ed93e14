import type { Socket } from 'node:net';

/** A close frame with the status 1001, "going away" (RFC 6455, 7.4.1). */
const GOING_AWAY = Buffer.from([0x88, 2, 0x03, 0xe9]);
/** The same with 1008, "policy violation". */
const POLICY_VIOLATION = Buffer.from([0x88, 2, 0x03, 0xf0]);
const CLOSE = 8;
/** For the client to answer the close frame, and the service to hang up. */
const GRACE_MS = 2000;

/** Follows the frames in a stream of bytes, without keeping their payloads. */
export class FrameCursor {
  hasSeenClose = false;
  readonly #header: number[] = [];
  #payloadLeft = 0;

  get isBetweenFrames(): boolean {
    return this.#header.length === 0 && this.#payloadLeft === 0;
  }

  /** Reads from `start` to the end of the current frame or of the chunk, and gives the position after that. */
  advance(chunk: Buffer, start = 0): number {
    let at = start;
    while (this.#payloadLeft === 0 && at < chunk.length) {
      this.#header.push(chunk.readUInt8(at++));
      if (this.#endHeader()) break;
    }
    const taken = Math.min(this.#payloadLeft, chunk.length - at);
    this.#payloadLeft -= taken;
    return at + taken;
  }

  /** Takes the payload's length from the header, if that is whole. A server's frames have no mask. */
  #endHeader(): boolean {
    const header = this.#header;
    const [first = 0, second = 0] = header;
    const short = second & 0x7f;
    if (header.length < (short === 127 ? 10 : short === 126 ? 4 : 2)) return false;
    this.#payloadLeft = short < 126 ? short : header.slice(2).reduce((sum, byte) => sum * 256 + byte);
    this.hasSeenClose ||= (first & 0x0f) === CLOSE;
    header.length = 0;
    return true;
  }
}

const tunnels = new WeakMap<object, { goAway(): void; turnAway(): void }>();

/** Closes the WebSocket on this client's socket with 1001, after the frame that is under way. Other sockets are left alone. */
export function goAway(client: object): void {
  tunnels.get(client)?.goAway();
  tunnels.delete(client);
}

/**
 * Cuts the socket of a caller who is no longer admitted. A WebSocket gets 1008 first, unless a frame is under way:
 * to wait for its end, or for an answer, would let more data pass.
 */
export function turnAway(client: { destroy(): void }): void {
  tunnels.get(client)?.turnAway();
  client.destroy();
}

/** Prepares a tunnel for `goAway` and `turnAway`. After `goAway`, the client's own close frame tells the service. */
export function followFrames(client: Socket, service: Socket): void {
  const cursor = new FrameCursor();

  function follow(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) at = cursor.advance(chunk, at);
  }

  function finishFrame(chunk: Buffer): void {
    const hasRoom = client.write(chunk.subarray(0, cursor.advance(chunk)));
    if (cursor.isBetweenFrames) return close();
    if (hasRoom) return;
    service.pause();
    client.once('drain', () => service.resume());
  }

  function sendClose(frame: Buffer): void {
    if (cursor.isBetweenFrames && !cursor.hasSeenClose && client.writable) client.write(frame);
  }

  function close(): void {
    service.off('data', finishFrame);
    sendClose(GOING_AWAY);
    setTimeout(() => client.destroySoon(), GRACE_MS).unref();
  }

  service.on('data', follow);
  tunnels.set(client, {
    goAway() {
      service.unpipe(client).off('data', follow).resume();
      if (cursor.isBetweenFrames) close();
      else service.on('data', finishFrame);
    },
    turnAway: () => sendClose(POLICY_VIOLATION),
  });
}
