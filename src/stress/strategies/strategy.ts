import { setTimeout as sleep } from 'node:timers/promises';
import type { Knex } from 'knex';
import type { Journal } from '../journal.js';
import type { Plan, Tables } from '../plan.js';

export interface Strategy {
  /** Whether `nextId` is called inside the insert's transaction, not before it. */
  needsTransaction?: boolean;
  nextId(transaction: Knex.Transaction | undefined): Promise<number>;
  close?(): Promise<void>;
}

export interface Setting {
  plan: Plan;
  tables: Tables;
  db: Knex;
  journal: Journal;
}

export async function networkTrip({ latencyMs }: Plan): Promise<void> {
  if (latencyMs > 0) await sleep(latencyMs);
}
