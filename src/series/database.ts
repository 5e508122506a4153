import type { Deadline } from '../scheduling/deadline.js';
import type { Dispatcher, StoreCall } from '../scheduling/dispatcher.js';
import type { Operation } from '../scheduling/request.js';
import type { Database } from '../stores/sql/database.js';
import type { Row } from '../stores/sql/dialect.js';
import type { Sql } from '../stores/sql/fragment.js';
import type { SqlPlace } from '../stores/sql/place.js';
import { type SeriesTables, seriesTables } from './tables.js';

/** As quick as the work on a counter, and like that it gives way where its table is locked. */
const STATEMENT: Operation<StoreCall<unknown>> = { run: (_, call, attempt) => call(attempt) };

/** The tables of series in a SQL database, on the allocator's own connections. */
export class SeriesDatabase {
  readonly database: Database;
  readonly tables: SeriesTables;
  /** Of the application's tables. */
  readonly defaultSchema: string | undefined;
  readonly dispatcher: Dispatcher;

  constructor({ database, table, defaultSchema }: SqlPlace, dispatcher: Dispatcher) {
    this.database = database;
    this.tables = seriesTables(database.dialect, table);
    this.defaultSchema = defaultSchema;
    this.dispatcher = dispatcher;
  }

  /** With retries. */
  run<T>(deadline: Deadline, call: StoreCall<T>): Promise<T> {
    return deadline.retry(() => this.dispatcher.send(deadline, STATEMENT, '', call)) as Promise<T>;
  }

  select(deadline: Deadline, query: Sql): Promise<Row[]> {
    return this.run(deadline, (attempt) => this.database.reading(attempt, (select) => select(query)));
  }
}
