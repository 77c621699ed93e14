import { describe, expect, it } from 'vitest';
import { manualExamples, runProgram } from './support.js';

describe("the library's manual", () => {
  it.each(manualExamples())('prints what it says under $heading', async ({ code }) => {
    const promised = code.match(/(?<=\/\/ → ).*/g);
    expect((await runProgram(code)).stdout.trimEnd().split('\n')).toEqual(promised);
  });
});
