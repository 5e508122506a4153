import type { Settings, StrategyName } from './plan.js';

export interface RunResult {
  strategy: StrategyName;
  clients: number;
  /** Always `inserted + uniqueViolations + otherErrors`. A transaction that is rolled back and tried again counts once. */
  attempted: number;
  inserted: number;
  uniqueViolations: number;
  /** Under chaos, this includes the inserts that a kill or a cut broke off. */
  otherErrors: number;
  firstError: string | undefined;
  rolledBack: number;
  /** Counted by the database. */
  tableRows: number;
  /** Whether the table holds every confirmed insert, and nothing that was not issued. */
  booksBalance: boolean;
  /** IDs handed to the application, inserted or not. */
  issued: number;
  /** Of those, how many had been handed out before. */
  duplicatesIssued: number;
  reservations: number;
  /** Statements that reserved for several sequences at once. */
  batches: number;
  seconds: number;
  insertsPerSecond: number;
  waitP50Ms: number;
  waitP99Ms: number;
  kills: number;
  cuts: number;
  /** How often the counter was set back, how often a client put it right, and how often one refused it. */
  restores: number;
  repairs: number;
  refusals: number;
  /** Why clients ended that nobody had killed. */
  deaths: string[];
}

/** What the clients did with one ID that was issued twice, in the order in which they saw it happen. */
export interface Collision {
  strategy: StrategyName;
  clients: number;
  id: number;
  events: { client: number; atMs: number; text: string; isViolation: boolean }[];
}

export interface Outcome {
  database: string;
  throughService: boolean;
  witness: string | undefined;
  settings: Settings;
  runs: RunResult[];
  collision: Collision | undefined;
  passed: boolean;
  verdict: string;
}

export interface Progress {
  run: number;
  runs: number;
  strategy: StrategyName;
  clients: number;
  done: number;
}
