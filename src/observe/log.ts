import { pino, type Logger } from 'pino';
import type { LoggingSettings } from '../config/schema.js';
import { textLine } from './text-line.js';

export type Log = Pick<Logger, 'debug' | 'info' | 'warn' | 'error' | 'fatal' | 'isLevelEnabled'>;

export interface LogDestination {
  write(lines: string): unknown;
}

const LEVELS: Record<string, string> = { trace: 'debug', warning: 'warn', panic: 'fatal' };
const MAX_BACKLOG_BYTES = 8 * 2 ** 20;

/** The gateway's log. Lines of one turn of the event loop go out in one write. */
export class LogBook {
  readonly log: Logger;
  readonly #destination: LogDestination;
  #isJson = false;
  #inColour = false;
  #pending = '';
  #clock = { ms: 0, text: '' };

  constructor(settings: LoggingSettings, destination: LogDestination = process.stdout) {
    this.#destination = destination;
    this.log = pino(
      {
        base: null,
        timestamp: () => `,"time":"${this.#time()}"`,
        formatters: { level: (level) => ({ level }) },
        hooks: {
          // Text is made from the fields themselves: going through JSON would double a line's cost.
          logMethod: (parameters, writeJson, level) => {
            if (this.#isJson) writeJson.apply(this.log, parameters);
            else this.#add(textLine(this.#time(), level, parameters, this.#inColour));
          },
        },
      },
      { write: (json) => this.#add(json) },
    );
    this.configure(settings);
  }

  configure({ level, in_json: inJson, no_color: noColor }: LoggingSettings): void {
    this.log.level = LEVELS[level] ?? level;
    this.#isJson = inJson;
    this.#inColour =
      !noColor && !process.env.NO_COLOR && this.#destination === process.stdout && process.stdout.isTTY;
  }

  readonly flush = (): void => {
    const lines = this.#pending;
    this.#pending = '';
    // A reader that has stalled costs log lines, not memory.
    const isStalled =
      this.#destination === process.stdout && process.stdout.writableLength > MAX_BACKLOG_BYTES;
    if (lines !== '' && !isStalled) this.#destination.write(lines);
  };

  #time(): string {
    const ms = Date.now();
    if (ms !== this.#clock.ms) this.#clock = { ms, text: new Date(ms).toISOString() };
    return this.#clock.text;
  }

  #add(line: string): void {
    if (this.#pending === '') setImmediate(this.flush);
    this.#pending += line;
  }
}
