import { randomBytes } from 'node:crypto';
import type { Knex } from 'knex';
import { messageOf } from '../errors.js';
import { createAllocator } from '../index.js';
import { databaseOf, openApplicationDb, schemaOf } from './application-db.js';
import { type Plan, qualified, SEQUENCE_NAME, type StrategyName, type Tables } from './plan.js';
import { storeOfRun, witnessOfRun } from './strategies/idframe.js';

/** Makes and removes a run's tables, whose names no other table has. */
export class Workspace {
  readonly tables: Tables;
  readonly #plan: Plan;
  #db: Knex | undefined;
  #hasWitnessed = false;

  constructor(plan: Plan) {
    const stem = `idframe_stress_${randomBytes(5).toString('hex')}`;
    this.tables = {
      schema: schemaOf(plan.url),
      rows: `${stem}_rows`,
      counters: `${stem}_seq`,
      marks: `${stem}_marks`,
    };
    this.#plan = plan;
  }

  /** Every strategy draws on the same kind of table, which idframe makes. */
  async create(strategy: StrategyName): Promise<Knex> {
    await this.#createCounter({ ...this.#plan, service: undefined });
    if (strategy === 'idframe' && this.#plan.service) await this.#createCounter(this.#plan);
    if (strategy === 'idframe' && this.#plan.witness !== undefined) await this.#createMarks();
    const db = await this.#open();
    await db.schema.createTable(qualified(this.tables, this.tables.rows), (table) => {
      // SQLite's INTEGER has 64 bits too, and as a key needs no index beside the table.
      const id = db.client.dialect === 'sqlite3' ? table.integer('id') : table.bigInteger('id');
      id.notNullable().primary();
      table.integer('client').notNullable();
    });
    return db;
  }

  async remove(): Promise<void> {
    const { tables } = this;
    const { witness } = this.#plan;
    if (this.#db)
      await dropTables(
        this.#db,
        [tables.rows, tables.counters].map((table) => qualified(tables, table)),
      );
    if (!this.#hasWitnessed || witness === undefined) return;
    const marks = qualified({ ...tables, schema: schemaOf(witness) }, tables.marks);
    await dropTables(await openApplicationDb(databaseOf(witness), 1), [marks]);
  }

  /** Before the clients start, so that a witness that cannot be used is reported once. */
  async #createMarks(): Promise<void> {
    const ids = createAllocator({
      store: storeOfRun(this.#plan, this.tables),
      witness: witnessOfRun(this.#plan, this.tables),
    });
    try {
      await ids.check();
      await ids.sequence(SEQUENCE_NAME).advanceTo(1);
      this.#hasWitnessed = true;
    } finally {
      await ids.close();
    }
  }

  async #open(): Promise<Knex> {
    this.#db ??= await openApplicationDb(databaseOf(this.#plan.url), 1);
    return this.#db;
  }

  async #createCounter(plan: Plan): Promise<void> {
    const ids = createAllocator({ store: storeOfRun(plan, this.tables) });
    try {
      // On a service the row may be left from an earlier run, and then a token that only draws will do.
      if (await ids.describe(SEQUENCE_NAME)) return;
      // From here on there may be a table to remove, but a SQLite file is for idframe to make.
      if (databaseOf(plan.url).dialect !== 'sqlite') await this.#open();
      await ids.create(SEQUENCE_NAME);
    } finally {
      await ids.close();
    }
  }
}

/** Closes `db` afterwards. */
export async function dropTables(db: Knex, names: string[]): Promise<void> {
  try {
    for (const name of names) await db.schema.dropTableIfExists(name);
  } catch (cause) {
    throw new Error(`Could not remove the tables ${names.join(' and ')}; drop them by hand. ${messageOf(cause)}`, {
      cause,
    });
  } finally {
    await db.destroy();
  }
}
