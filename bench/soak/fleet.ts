import { type ChildProcess, fork } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, stopProcess } from '../../test/support/system.js';
import type { Orders, Report } from './client.js';

export const PROCESSES = 16;

interface Seat {
  child: ChildProcess;
  reservations: number;
}

/** The client processes, and the sum of their reports. */
export class Fleet {
  readonly totals: Report = { ids: 0, reservations: 0, repairs: 0, framesLost: 0, refusals: 0 };
  readonly #orders: Omit<Orders, 'journal'>;
  readonly #folder: string;
  readonly #journals: string[] = [];
  readonly #seats: Seat[];

  constructor(orders: Omit<Orders, 'journal'>, folder: string) {
    this.#orders = orders;
    this.#folder = folder;
    this.#seats = Array.from({ length: PROCESSES }, () => this.#start());
  }

  async replace(seat: number): Promise<void> {
    await stopProcess(this.#seats[seat]?.child, 'SIGKILL');
    this.#seats[seat] = this.#start();
  }

  cut(seat: number): void {
    this.#seats[seat]?.child.send('cut');
  }

  /** Resolves once no process can still hold an unclaimed frame from before the call. */
  async movedOn(): Promise<void> {
    const before = this.#seats.map(({ reservations }) => reservations);
    await eventually(
      () => this.#seats.every(({ reservations }, seat) => reservations > (before[seat] ?? 0) + 3),
      120_000,
    );
  }

  async stop(): Promise<void> {
    await Promise.all(this.#seats.map(({ child }) => stopProcess(child, 'SIGKILL')));
  }

  /** From the journals: the IDs handed out, and how many of them had been handed out before. */
  audit(): { ids: number; repeats: number } {
    const runs: [number, number][] = [];
    for (const journal of this.#journals) {
      const bytes = readFileSync(journal, { flag: 'a+' });
      for (let at = 0; at + 16 <= bytes.length; at += 16)
        runs.push([bytes.readDoubleLE(at), bytes.readDoubleLE(at + 8)]);
    }
    let [ids, repeats, highest] = [0, 0, 0];
    for (const [first, last] of runs.sort(([a], [b]) => a - b)) {
      ids += last - first + 1;
      repeats += Math.max(0, Math.min(last, highest) - first + 1);
      highest = Math.max(highest, last);
    }
    return { ids, repeats };
  }

  #start(): Seat {
    const journal = join(this.#folder, `${this.#journals.length}`);
    this.#journals.push(journal);
    const seat = { child: fork(new URL('./client.js', import.meta.url)), reservations: 0 };
    seat.child.send({ ...this.#orders, journal });
    seat.child.on('message', (report: Report) => {
      seat.reservations += report.reservations;
      for (const key of Object.keys(report) as (keyof Report)[]) this.totals[key] += report[key];
    });
    return seat;
  }
}
