/**
 * A number that remembers its spelling, such as an int64 bound that a double would round.
 * `JSON.stringify` writes the nearest double; `documentToJson` writes every digit.
 */
export class WrittenNumber extends Number {
  readonly text: string;

  constructor(value: number, text: string) {
    super(value);
    this.text = text;
  }

  override toString(): string {
    return this.text;
  }
}
