import { join } from 'node:path';
import { describe, inject, it, onTestFinished } from 'vitest';
import { newDatabase } from '../orm/compare/world.js';
import { tempFolder } from '../support/databases.js';
import { launch } from '../support/programs.js';

const { home, whyNot } = inject('releases');

/** Skipped with its reason where the checkout has no history. */
export function withReleases(title: string, body: () => void) {
  describe(title, whyNot ? () => it.skip(`skipped: ${whyNot}`) : body);
}

export async function emptyDatabase(database: string) {
  const { url, drop } = await newDatabase(database);
  onTestFinished(drop);
  return url;
}

export function folderOf(version: string, project = 'usual') {
  return join(home, version, project);
}

/** Starts one of the programs on one version: a released commit, or 'today'. */
export function start(
  version: string,
  program: string,
  url: string,
  { project = 'usual', flags = [], args = [] } = {},
) {
  const file = join(folderOf(version, project), `${program}.mjs`);
  return launch(process.execPath, [...flags, file, ...args], {
    cwd: tempFolder(),
    env: { URL: url },
    timeout: 120_000,
  });
}

/** What it prints. A program that fails, or prints nothing, has shown nothing. */
export async function outputOf(...args: Parameters<typeof start>) {
  const { status, stdout, stderr } = await start(...args).finished;
  if (status !== 0 || !stdout) throw new Error(`On ${args[0]} it ended with ${status}:\n${stdout}${stderr}`);
  return stdout;
}
