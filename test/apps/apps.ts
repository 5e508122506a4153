import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inject, onTestFinished } from 'vitest';
import { blocksOf } from '../docs/pages.js';

/** The installed applications' folders, and the tarball. */
export const apps = inject('apps');

export const README_EXAMPLE = blocksOf('README.md').find(({ language }) => language === 'js').code;
export const README_OUTPUT = '1000\n[ 1001, 1002, 1003 ]\n';

/** A folder with these files inside an application, from where its packages resolve. */
export function folderIn(app: string, files = {}) {
  const folder = mkdtempSync(join(app, 'case-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}
