import { randomUUID } from 'node:crypto';
import yaml from 'js-yaml';
import { WrittenNumber } from './written-number.js';

/** JSON in which long integers keep all their digits. */
export function documentToJson(document: unknown, indent = 2): string {
  // Node 20 has no JSON.rawJSON, so the digits travel as marked strings and lose their quotes afterwards.
  const mark = randomUUID();
  const markDigits = (_key: string, value: unknown): unknown =>
    value instanceof WrittenNumber ? mark + value.text : value;
  return `${JSON.stringify(document, markDigits, indent).replaceAll(new RegExp(`"${mark}(-?\\d+)"`, 'g'), '$1')}\n`;
}

// js-yaml's default schema is the one that quotes text which older readers would take for a date.
const writingSchema = yaml.DEFAULT_SCHEMA.extend({
  implicit: [
    new yaml.Type('!digits', {
      kind: 'scalar',
      resolve: () => false,
      instanceOf: WrittenNumber,
      represent: String,
    }),
  ],
});

export function documentToYaml(document: unknown): string {
  return yaml.dump(document, { schema: writingSchema, noRefs: true, lineWidth: -1, skipInvalid: true });
}
