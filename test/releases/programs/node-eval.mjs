// releases: 36a083b
// databases: sqlite
import { execFileSync } from 'node:child_process';
import { Worker } from 'node:worker_threads';

const source = `import(${JSON.stringify(import.meta.resolve('./parts/first-id.mjs'))})`;
process.stdout.write(execFileSync(process.execPath, ['-e', source]));
process.stdout.write(execFileSync(process.execPath, [], { input: source }));
new Worker(source, { eval: true });
