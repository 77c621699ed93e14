// Builds, and runs the command with these arguments, or the demo. `npm run dev` starts this again after each change.
await import('./build.js');
if (process.argv.length === 2) process.argv.push('demo');
await import('../dist/cli/main.js');
