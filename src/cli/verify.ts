import type { Command } from 'commander';
import { invalid } from '../errors.js';
import { parseTarget } from '../stores/url/parse.js';
import type { Verification } from '../verify/verify.js';
import { type ConnectionFlags, urlOf, withUrlFlags } from './connection.js';
import { untilInterrupted } from './interruption.js';
import { note, print, printJson } from './output.js';

function describe({ idframe, node, database, version, checks, verdict }: Verification): string {
  const lines = checks.map(
    ({ name, passed, message }) => `${(passed ? 'ok' : 'FAILED').padEnd(7)} ${name}: ${message}`,
  );
  return [`idframe ${idframe} on Node ${node}`, `${database}: ${version}`, '', ...lines, '', verdict].join('\n');
}

export function addVerify(program: Command): void {
  const command = program
    .command('verify')
    .description('test idframe on your own server, in about a minute; works in tables of its own')
    .option('--json', 'print JSON');
  withUrlFlags(command, false).action(async (flags: ConnectionFlags & { json?: boolean }) => {
    const url = urlOf(flags);
    const target = parseTarget(url);
    if (target.dialect === 'http') throw invalid("--url must be a database. For a service, give its database's URL.");
    if (target.dialect === 'sqlite' && target.path === ':memory:')
      throw invalid('The clients need a file to share, such as sqlite:ids.db.');
    const { verify } = await import('../verify/verify.js');
    await untilInterrupted(async (signal) => {
      const result = await verify({ url, allowUnsafeDatabase: flags.allowUnsafeDatabase ?? false }, signal, note);
      if (flags.json) printJson(result);
      else print(describe(result));
      if (!result.passed) process.exitCode = 1;
    });
  });
}
