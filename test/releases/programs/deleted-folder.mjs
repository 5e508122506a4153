// releases: 36a083b
// databases: sqlite
import { mkdirSync, rmdirSync } from 'node:fs';

mkdirSync('gone');
process.chdir('gone');
rmdirSync('../gone');
await import('./parts/first-id.mjs');
