import { pino, type Logger } from 'pino';
import type { LoggingSettings } from '../config/schema.js';

export type Log = Pick<Logger, 'debug' | 'info' | 'warn' | 'error' | 'fatal' | 'isLevelEnabled'>;

export interface LogDestination {
  write(lines: string): unknown;
}

const LEVELS: Record<string, string> = { trace: 'debug', warning: 'warn', panic: 'fatal' };
const COLOURS: Record<string, number> = { debug: 90, info: 36, warn: 33, error: 31, fatal: 35 };
const MAX_BACKLOG_BYTES = 8 * 2 ** 20;

/** The gateway's log. Lines of one turn of the event loop go out in one write. */
export class LogBook {
  readonly log: Logger;
  readonly #destination: LogDestination;
  #format: (json: string) => string = (json) => json;
  #pending = '';

  constructor(settings: LoggingSettings, destination: LogDestination = process.stdout) {
    this.#destination = destination;
    this.log = pino(
      { base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
      { write: (json) => this.#add(this.#format(json)) },
    );
    this.configure(settings);
  }

  configure({ level, in_json: inJson, no_color: noColor }: LoggingSettings): void {
    const inColour =
      !noColor && !process.env.NO_COLOR && this.#destination === process.stdout && process.stdout.isTTY;
    this.log.level = LEVELS[level] ?? level;
    this.#format = inJson ? (json) => json : (json) => asText(json, inColour);
  }

  readonly flush = (): void => {
    const lines = this.#pending;
    this.#pending = '';
    // A reader that has stalled costs log lines, not memory.
    const isStalled =
      this.#destination === process.stdout && process.stdout.writableLength > MAX_BACKLOG_BYTES;
    if (lines !== '' && !isStalled) this.#destination.write(lines);
  };

  #add(line: string): void {
    if (this.#pending === '') setImmediate(this.flush);
    this.#pending += line;
  }
}

function asText(json: string, inColour: boolean): string {
  const { level, time, msg, ...fields } = JSON.parse(json) as Record<string, unknown>;
  const label = String(level).toUpperCase().padEnd(5);
  let line = `${String(time)} ${inColour ? `\u001B[${COLOURS[String(level)]}m${label}\u001B[0m` : label} ${escapeControls(String(msg))}`;
  for (const [name, value] of Object.entries(fields)) {
    const isBare = typeof value === 'string' && /^[!#-<>-~]+$/.test(value);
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
