import type { Command } from 'commander';
import { commandsOn } from '../doctor/command.js';
import { diagnose, type KeySource } from '../doctor/diagnose.js';
import { summarise } from '../doctor/summary.js';
import { createAllocator, createStore, type Finding } from '../index.js';
import { DEFAULT_TIMEOUT_MS } from '../limits.js';
import { Clock } from '../scheduling/clock.js';
import { Dispatcher } from '../scheduling/dispatcher.js';
import { parseTarget } from '../stores/url/parse.js';
import { allocatorOptions, type ConnectionFlags, withConnectionFlags } from './connection.js';
import { print, printJson } from './output.js';
import { repeated } from './parse.js';

interface Flags extends ConnectionFlags {
  from?: string[];
  all?: boolean;
  json?: boolean;
}

function format({ level, check, message, cure }: Finding): string {
  const line = `${(level === 'danger' ? 'DANGER' : level).padEnd(8)} ${check}: ${message}`;
  return cure ? `${line}\n${' '.repeat(9)}${cure}` : line;
}

function keySource(text: string, name: string | undefined): KeySource {
  const split = text.lastIndexOf('=');
  return split < 0 ? { name, column: text } : { name: text.slice(0, split), column: text.slice(split + 1) };
}

export function addDoctor(program: Command): void {
  const command = program
    .command('doctor')
    .description('check the connection, drivers, rights, durability, replication and headroom; changes nothing')
    .argument('[name]', 'check only this sequence')
    .option(
      '--from <[name=]table.column>',
      'also check a sequence against this key column; repeat for several',
      repeated,
    )
    .option('--all', 'print a line for each sequence and series, however many there are')
    .option('--json', 'print JSON');
  withConnectionFlags(command).action(async (name: string | undefined, flags: Flags) => {
    const options = allocatorOptions(flags);
    const { url = '', table, layout, procedure, waitForReplicas, allowUnsafeDatabase, token } = options;
    const ids = createAllocator(options);
    const store = createStore(url, { table, layout, procedure, waitForReplicas, allowUnsafeDatabase, token });
    const dispatcher = new Dispatcher(new Clock(options.timeoutMs ?? DEFAULT_TIMEOUT_MS));
    const subject = { ids, store, dispatcher, command: commandsOn(options), hasLayout: layout !== undefined };
    const sources = (flags.from ?? []).map((text) => keySource(text, name));
    const findings = await diagnose(subject, parseTarget(url).dialect, name, sources).finally(() =>
      Promise.all([ids.close(), store.close()]),
    );
    const ok = findings.every(({ level }) => level !== 'danger');
    if (flags.json) printJson({ ok, findings });
    else print((flags.all ? findings : summarise(findings)).map(format).join('\n'));
    if (!ok) process.exitCode = 1;
  });
}
