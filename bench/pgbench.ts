import { execFileSync, spawnSync } from 'node:child_process';
import type { Contender } from './contender.js';
import { BARE_UPDATE } from './contenders/bare-update.js';

export const hasPgbench = spawnSync('pgbench', ['--version']).status === 0;

/** Reservations a second, with nothing but the UPDATE. It runs for whole seconds. */
export function pgbench(url: string, clients: number, protocol: string): Contender {
  return {
    async measure(ms) {
      const flags =
        `--no-vacuum --file=- --protocol=${protocol} --client=${clients} --time=${Math.ceil(ms / 1000)}`.split(' ');
      return Number(
        /tps = ([\d.]+)/.exec(execFileSync('pgbench', [...flags, url], { input: BARE_UPDATE, encoding: 'utf8' }))?.[1],
      );
    },
    async stop() {},
  };
}
