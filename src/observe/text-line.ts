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
export function textLine(time: string, level: number, parameters: unknown[], inColour: boolean): string {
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
