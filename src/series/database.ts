import type { Deadline } from '../scheduling/deadline.js';
import type { Dispatcher, StoreCall } from '../scheduling/dispatcher.js';
import type { Operation } from '../scheduling/request.js';
import type { Attempt } from '../stores/frame-store.js';
import type { Database } from '../stores/sql/database.js';
import type { Row, Session } from '../stores/sql/dialect.js';
import { onFault } from '../stores/sql/faults.js';
import type { Sql } from '../stores/sql/fragment.js';
import type { SqlPlace } from '../stores/sql/place.js';
import { type SeriesTables, seriesTables } from './tables.js';

/** As quick as the work on a counter, and like that it gives way where its table is locked. */
const STATEMENT: Operation<StoreCall<unknown>> = { run: (_, call, attempt) => call(attempt) };

/** The tables of series in a SQL database, on the allocator's own connections. */
export class SeriesDatabase {
  readonly database: Database;
  readonly tables: SeriesTables;
  readonly schemas: SqlPlace['schemas'];
  readonly dispatcher: Dispatcher;

  constructor({ database, table, schemas }: SqlPlace, dispatcher: Dispatcher) {
    this.database = database;
    this.tables = seriesTables(database.dialect, table);
    this.schemas = schemas;
    this.dispatcher = dispatcher;
  }

  /** With retries. */
  run<T>(deadline: Deadline, call: StoreCall<T>): Promise<T> {
    return deadline.retry(() => this.dispatcher.send(deadline, STATEMENT, '', call)) as Promise<T>;
  }

  select(deadline: Deadline, query: Sql): Promise<Row[]> {
    return this.run(deadline, (attempt) => this.database.reading(attempt, (select) => select(query)));
  }

  /** A missing table reads as an empty one. */
  selectIfAny(deadline: Deadline, query: Sql): Promise<Row[]> {
    return this.select(deadline, query).catch(onFault('missing-table', () => []));
  }

  /** A row or table that another process makes at the same moment will do as well. */
  write(deadline: Deadline, work: (session: Session, attempt: Attempt) => Promise<unknown>): Promise<unknown> {
    return this.run(deadline, (attempt) =>
      this.database.writing(attempt, (session) => work(session, attempt)).catch(onFault('duplicate', () => true)),
    );
  }

  /** One transaction, which must be safe to repeat. Resolves to the rows of its last query. */
  async commit(deadline: Deadline, script: Sql[]): Promise<Row[]> {
    const results = await this.run(deadline, (attempt) =>
      this.database.writing(attempt, (session) => session.commit(script, attempt)),
    );
    return results.at(-1) ?? [];
  }
}
