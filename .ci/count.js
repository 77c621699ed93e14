// Prints "N passed, N failed" for several runs of the suite. A test counts once, and passes only if it
// passed in every run. When no test failed, the steps that failed count instead.
import { existsSync, readFileSync } from 'node:fs';

const [failedSteps, ...reports] = process.argv.slice(2);
const outcomes = new Map();

for (const report of reports.filter(existsSync)) {
  for (const { name, status, assertionResults } of JSON.parse(readFileSync(report, 'utf8')).testResults) {
    const tests = assertionResults.map((test, index) => [`${name} ${index}`, test.status]);
    const isFileBroken = status === 'failed' && tests.every(([, outcome]) => outcome !== 'failed');
    for (const [id, outcome] of isFileBroken ? [...tests, [name, 'failed']] : tests) {
      if (outcomes.get(id) !== 'failed') outcomes.set(id, outcome);
    }
  }
}

const count = (wanted) => [...outcomes.values()].filter((outcome) => outcome === wanted).length;
const [passed, failed] = [count('passed'), count('failed') || Number(failedSteps)];
console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed > 0 || passed === 0 ? 1 : 0;
