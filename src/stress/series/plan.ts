export const WAYS = ['max-plus-one', 'native-sequence', 'frames', 'gapless'] as const;
export type Way = (typeof WAYS)[number];

export interface SeriesPlan {
  url: string;
  allowUnsafeDatabase: boolean;
  clients: number[];
  inserts: number;
  concurrency: number;
  frameSize: number;
  rollback: number;
  seed: number;
}

/** One client's share of one run. */
export interface Job {
  plan: SeriesPlan;
  way: Way;
  /** The start of the names of the run's tables, with their schema. */
  stem: string;
  seat: number;
  inserts: number;
}

export type Notice = { type: 'ready' } | { type: 'done'; rolledBack: number } | { type: 'failed'; message: string };

export interface SeriesRun {
  strategy: Way;
  clients: number;
  committed: number;
  rolledBack: number;
  repeated: number;
  missing: number;
  insertsPerSecond: number;
}

export interface SeriesOutcome {
  runs: SeriesRun[];
  passed: boolean;
  verdict: string;
}

export const FORMAT = 'INV-{n:9}';
export const written = (n: number): string => `INV-${String(n).padStart(9, '0')}`;
export const numberIn = (text: unknown): number => (text ? Number(String(text).slice(4)) : 0);
