import { setTimeout as sleep } from 'node:timers/promises';
import type { Knex } from 'knex';
import type { Journal } from '../journal.js';
import type { Plan, Tables } from '../plan.js';

/** Gives the transaction in which the caller will insert. */
export type Begin = () => Promise<Knex.Transaction>;

export interface Strategy {
  nextId(begin: Begin): Promise<number>;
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
