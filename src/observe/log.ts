import { pino, type Logger } from 'pino';
import type { LoggingSettings } from '../config/schema/config.js';

export type Log = Pick<Logger, 'debug' | 'info' | 'warn' | 'error' | 'fatal' | 'isLevelEnabled'>;

export interface LogDestination {
  write(lines: string): unknown;
}

const LEVELS: Record<string, string> = { trace: 'debug', warning: 'warn', panic: 'fatal' };
const MAX_BACKLOG_BYTES = 8 * 2 ** 20;

const LAST_LINES_MS = 1000;

/** For a process that has closed all else. Lines that nobody reads would keep it alive for ever. */
export function exitAfterLastLines(): void {
  setTimeout(() => process.exit(), LAST_LINES_MS).unref();
}

/** The gateway's log. Lines of one turn of the event loop go out in one write. */
export class LogWriter {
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

const LABELS: Record<number, [label: string, colour: number]> = {
  20: ['DEBUG', 90],
  30: ['INFO ', 36],
  40: ['WARN ', 33],
  50: ['ERROR', 31],
  60: ['FATAL', 35],
};

/** Printable ASCII without a space, a quote or an equals sign. */
const BARE = /^[!#-<>-~]+$/;

/** A log line for people. `level` and `parameters` are pino's: a message, or fields and a message. */
function textLine(time: string, level: number, parameters: unknown[], inColour: boolean): string {
  const [label, colour] = LABELS[level] ?? ['', 0];
  const fields = (parameters.length > 1 ? parameters[0] : {}) as Record<string, unknown>;
  let line = `${time} ${inColour ? `\u001B[${colour}m${label}\u001B[0m` : label} ${escapeControls(String(parameters.at(-1)))}`;
  for (const name in fields) {
    const value = fields[name];
    if (value === undefined) continue;
    const isBare = typeof value === 'number' || (typeof value === 'string' && BARE.test(value));
    line += ` ${name}=${isBare ? value : escapeControls(JSON.stringify(value))}`;
  }
  return `${line}\n`;
}

// A user's text must not start a new line or steer a terminal.
function escapeControls(text: string): string {
  return text.replaceAll(
    /[\p{Cc}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
