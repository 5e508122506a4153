import { Counter, collectDefaultMetrics, Gauge, Registry } from 'prom-client';
import type { SequenceStats } from '../index.js';
import type { Sequences } from './sequences.js';

type Series = [name: string, help: string, read: (stats: SequenceStats) => number | bigint | undefined];

const SERIES: Series[] = [
  ['ids_issued_total', 'IDs handed out, leased ones included.', ({ issued }) => issued],
  ['reservations_total', 'Frames reserved.', ({ reservations }) => reservations],
  ['reservation_failures_total', 'Attempts at the database that failed.', ({ failures }) => failures],
  ['repairs_total', 'Times that the counter had gone back, and the witness put it right.', ({ repairs }) => repairs],
  ['frames_lost_total', 'Frames that lost the race to the witness.', ({ framesLost }) => framesLost],
  ['waits_total', 'Requests that had to wait for a frame.', ({ waits }) => waits],
  ['wait_seconds_total', 'The time that they have waited.', ({ waitedMs = 0 }) => waitedMs / 1000],
  ['ids_buffered', 'IDs in memory.', ({ buffered }) => buffered],
  ['ids_headroom', 'IDs that nobody had reserved at the last reservation.', ({ headroom }) => headroom],
];

const TOTALS: [name: string, help: string, read: (sequences: Sequences) => number][] = [
  ['requests_waiting', 'Requests that wait for the database.', ({ waiting }) => waiting],
  ['sequences_dropped_total', 'Idle sequences dropped to make room.', ({ cache }) => cache.dropped],
  ['queue_length', 'Operations that wait for a connection.', ({ ids }) => ids.stats().queued],
  [
    'queue_wait_seconds_total',
    'The time that operations have spent in that queue.',
    ({ ids }) => ids.stats().waitedMs / 1000,
  ],
];

function kindOf(name: string): typeof Counter {
  return name.endsWith('_total') ? Counter : (Gauge as typeof Counter);
}

/** Read from `stats()` when scraped, so drawing an ID costs nothing here. */
export class Metrics {
  readonly registry = new Registry();
  readonly problems: Counter<'code'>;

  constructor(sequences: Sequences) {
    const registers = [this.registry];
    collectDefaultMetrics({ register: this.registry });
    this.problems = new Counter({
      name: 'idframe_problems_total',
      help: 'Requests refused.',
      labelNames: ['code'],
      registers,
    });
    for (const [name, help, read] of TOTALS) {
      new (kindOf(name))({
        name: `idframe_${name}`,
        help,
        registers,
        collect() {
          this.reset();
          this.inc(read(sequences));
        },
      });
    }
    for (const [name, help, read] of SERIES) {
      new (kindOf(name))({
        name: `idframe_${name}`,
        help,
        labelNames: ['sequence'],
        registers,
        collect() {
          this.reset();
          for (const [sequence, handle] of sequences.inUse) {
            const value = read(handle.stats());
            if (value !== undefined) this.inc({ sequence }, Number(value));
          }
        },
      });
    }
  }
}
