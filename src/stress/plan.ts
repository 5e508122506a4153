export const STRATEGY_NAMES = [
  'update-then-select',
  'read-then-write',
  'in-caller-transaction',
  'unguarded-refill',
  'idframe',
] as const;

export type StrategyName = (typeof STRATEGY_NAMES)[number];

/** The one row that a run adds to a running service's table, and the name of the counter everywhere else. */
export const SEQUENCE_NAME = 'idframe_stress';

/** How hard to push. Safe to print. */
export interface Settings {
  strategies: StrategyName[];
  clients: number[];
  inserts: number;
  /** In place of `inserts`. */
  durationMs: number | undefined;
  concurrency: number;
  frameSize: number;
  rollback: number;
  latencyMs: number;
  chaos: boolean;
  /** Set the counter back now and then. */
  restore: boolean;
  /** How many sequences idframe's inserts are spread over. */
  sequences: number;
  seed: number;
}

export interface Plan extends Settings {
  url: string;
  witness: string | undefined;
  allowUnsafeDatabase: boolean;
  service: { urls: string[]; token: string | undefined } | undefined;
}

/** A run's own tables. */
export interface Tables {
  schema: string | undefined;
  rows: string;
  counters: string;
  /** In the witness's database. */
  marks: string;
}

/** One client process's share of a run. It travels over IPC, which keeps the URL out of the process list. */
export interface Job {
  plan: Plan;
  strategy: StrategyName;
  tables: Tables;
  client: number;
  /** Counts the times that chaos has replaced this client. */
  life: number;
  inserts: number;
  journal: string;
}

export type Order = { type: 'prepare'; job: Job } | { type: 'start'; stopAt: number | undefined } | { type: 'cut' };
export type Notice =
  { type: 'ready' | 'done' } | { type: 'progress'; inserts: number } | { type: 'failed'; message: string };

export function qualified({ schema }: Tables, table: string): string {
  return schema === undefined ? table : `${schema}.${table}`;
}
