import { exhausted, hasCode, IdframeError, invalid, notFound, show } from '../../errors.js';
import { type Layout, nextId, storedAtLeast } from '../../layouts/layout.js';
import type { LayoutOptions } from '../../layouts/options.js';
import { resolveLayout } from '../../layouts/resolve.js';
import { lesser, WITNESS_TABLE } from '../../limits.js';
import { checkBoolean } from '../../validate.js';
import type {
  Attempt,
  BatchAnswer,
  Claim,
  Finding,
  Frame,
  FrameRequest,
  FrameStore,
  KeyColumn,
  KeyRange,
  Location,
  Page,
  SequenceChanges,
  SequenceDefinition,
  SequenceState,
} from '../frame-store.js';
import { Batches } from './batches.js';
import { findColumn, measureKeyColumn } from './catalog.js';
import { CounterTable, type NamedRow } from './counter-table.js';
import { Database } from './database.js';
import type { Connector, QualifiedName, Select } from './dialect.js';
import { isFault } from './faults.js';
import { raw, sql } from './fragment.js';
import { inspect } from './inspect.js';
import { locate } from './locate.js';
import { alterRow, claimMark, Reservation, raiseCounter } from './moves.js';
import { routineFor, tableNamed } from './names.js';
import { optionalNumber, wholeNumber } from './numbers.js';
import { obstacles } from './obstacles.js';
import type { OnSql, SqlPlace } from './place.js';
import { POOL_SIZE } from './pool.js';

/** What every SQL store takes. */
export interface SqlStoreOptions {
  /** The table of counters, as `NAME` or `SCHEMA.NAME`. Default `idframe_sequences`, or the layout's table. */
  table?: string;
  /** Use the table of another system, such as Hibernate or EclipseLink. */
  layout?: LayoutOptions;
  /** Reserve through the stored routine `idframe_reserve`, which needs only the EXECUTE right. Default false. */
  procedure?: boolean;
  /** Use a database that can lose a commit, and so issue an ID twice. For test databases only. */
  allowUnsafeDatabase?: boolean;
}

export const SQL_STORE_KEYS = ['table', 'layout', 'procedure', 'allowUnsafeDatabase'] as const;

/** The store for every SQL database. A connector says how to reach it, and a layout what its numbers mean. */
export class SqlStore implements OnSql {
  readonly isForeign: boolean;
  readonly concurrency = POOL_SIZE;
  /** The methods whose work it can do in one step, given `ifMissing`. */
  readonly inOneStep: object = { create: this.create, reserve: this.reserve };
  readonly #layout: Layout;
  readonly #namesItsTable: boolean;
  /** Only for idframe's own table, and not through the routine. */
  readonly #batches: Batches | undefined;
  readonly #database: Database;
  readonly #table: CounterTable;
  readonly #routine: QualifiedName | undefined;
  readonly #defaultSchema: string | undefined;

  /** `defaultSchema` comes from a connection string that names one. */
  constructor(connector: Connector, options: SqlStoreOptions, defaultSchema?: string, neighbour?: Database) {
    const { dialect } = connector;
    const layout = resolveLayout(options.layout, options.table);
    const table = tableNamed(dialect, layout.table, layout.own, defaultSchema);
    if (checkBoolean('procedure', options.procedure ?? false)) {
      if (dialect.name === 'sqlite') throw invalid('SQLite has no stored routines. Leave out procedure.');
      if (!layout.own) throw invalid("The stored routine works on idframe's own table. Leave out procedure or layout.");
      this.#routine = routineFor(dialect, table);
    }
    this.isForeign = !layout.own;
    this.#layout = layout;
    this.#defaultSchema = defaultSchema;
    this.#namesItsTable = options.table !== undefined;
    const allowUnsafe = checkBoolean('allowUnsafeDatabase', options.allowUnsafeDatabase ?? false);
    this.#database = neighbour?.beside(table) ?? new Database(connector, table, allowUnsafe);
    this.#table = new CounterTable(this.#database, table, layout);
    if (dialect.batch && layout.own && !this.#routine)
      this.#batches = new Batches(this.#database, this.#table, dialect.batch);
  }

  get place(): SqlPlace {
    return { database: this.#database, table: this.#table.name, schemas: [this.#defaultSchema] };
  }

  /** The table of the same name in the connection's own schema. */
  withoutSchema(): SqlStore {
    const { connector, dialect } = this.#database;
    return new SqlStore(connector, { table: dialect.quote(this.#table.name.name) }, undefined, this.#database);
  }

  sibling(table: string): SqlStore {
    return new SqlStore(
      this.#database.connector,
      { table },
      this.#table.name.schema ?? this.#defaultSchema,
      this.#database,
    );
  }

  asWitness(): FrameStore {
    if (this.isForeign || this.#routine)
      throw invalid("A witness keeps its marks in a table of idframe's own. Leave out its layout and procedure.");
    return this.#namesItsTable ? this : this.sibling(WITNESS_TABLE);
  }

  reserve(name: string, request: FrameRequest, attempt: Attempt): Promise<Frame> {
    if (this.#routine) return this.#callRoutine(this.#routine, name, request, attempt);
    const reservation = new Reservation(this.#table, this.#layout, name, request, attempt);
    // The batch's statement learns the row's frame size as it goes, which spares a first frame one round trip.
    if (request.widenUpTo === undefined || !this.#batches || this.#database.dialect.name !== 'postgres')
      return reservation.run();
    return this.#batches.reserve([{ name, request }], attempt).then(([frame]) => {
      if (frame === 'missing') throw notFound(name, this.#table.name.quoted);
      return typeof frame === 'object' ? frame : reservation.run();
    });
  }

  async claim(name: string, claim: Claim, attempt: Attempt): Promise<bigint | 'new'> {
    for (;;) {
      const previous = await this.#unlessOwnTableIsMissing(claimMark(this.#table, name, claim, attempt));
      if (previous !== undefined) return previous;
      if (await this.create(name, { start: claim.to }, attempt)) return 'new';
      if (!(await this.read(name, attempt))) throw notFound(name, this.#table.name.quoted);
    }
  }

  get reserveMany(): FrameStore['reserveMany'] {
    const batches = this.#batches;
    return batches && ((members, attempt) => batches.reserve(members, attempt));
  }

  get createMany(): FrameStore['createMany'] {
    const batches = this.#batches;
    return batches && ((members, attempt) => batches.create(members, attempt));
  }

  get claimMany(): FrameStore['claimMany'] {
    const batches = this.#batches;
    return batches && ((members, attempt) => batches.claim(members, attempt));
  }

  get readMany(): FrameStore['readMany'] {
    return this.#batches && ((names, attempt) => this.#readMany(names, attempt));
  }

  async create(name: string, { start, frameSize, max }: SequenceDefinition, attempt: Attempt): Promise<boolean> {
    const row = { stored: storedAtLeast(this.#layout, start), frameSize, max };
    try {
      return await this.#table.insert(name, row, attempt);
    } catch (error) {
      if (this.#routine && isFault(error, 'denied')) {
        const message = `There is no sequence ${show(name)} that this account may create. Have it made with "idframe create".`;
        throw new IdframeError('NOT_FOUND', message, { cause: error });
      }
      if (!this.#layout.own || !isFault(error, 'missing-table')) throw error;
    }
    await this.#table.createTable(attempt);
    return this.#table.insert(name, row, attempt);
  }

  createTable(attempt: Attempt): Promise<void> {
    return this.#table.createTable(attempt);
  }

  advance(name: string, to: bigint, attempt: Attempt): Promise<void> {
    return raiseCounter(this.#table, this.#layout, name, to, attempt);
  }

  async alter(name: string, changes: SequenceChanges, attempt: Attempt): Promise<boolean> {
    if (this.isForeign) throw invalid("Another system's rows are not altered. Give max and frameSize to sequence().");
    return alterRow(this.#table, name, changes, attempt);
  }

  async read(name: string, attempt: Attempt): Promise<SequenceState | undefined> {
    const row = await this.#unlessOwnTableIsMissing(this.#table.read(name, attempt));
    return row && this.#stateOf(row);
  }

  async list(page: Page, attempt: Attempt): Promise<SequenceState[]> {
    const rows = await this.#unlessOwnTableIsMissing(this.#table.list(page, attempt));
    return (rows ?? []).map((row) => this.#stateOf(row));
  }

  async check(attempt: Attempt): Promise<void> {
    await this.#unlessOwnTableIsMissing(this.#database.reading(attempt, (select) => this.#database.vet(select)));
    if (!this.#routine) await this.list({ limit: 1 }, attempt);
  }

  async keyColumn(source: string, attempt: Attempt, range?: KeyRange): Promise<KeyColumn> {
    const { dialect } = this.#database;
    const reading = <T>(work: (select: Select) => Promise<T>): Promise<T> => this.#database.reading(attempt, work);
    try {
      return await reading((select) => measureKeyColumn(dialect, select, source, this.#defaultSchema, range));
    } catch (error) {
      if (!isFault(error, 'busy') || !dialect.whyLocked) throw error;
      const { table } = await reading((select) => findColumn(dialect, select, source, this.#defaultSchema));
      throw (await reading(async (select) => dialect.whyLocked?.(select, table))) ?? error;
    }
  }

  async inspect(attempt: Attempt): Promise<Finding[]> {
    const { name: table, valueColumn } = this.#table;
    const subject = { table, valueColumn, routine: this.#routine ?? table };
    const findings = await inspect(
      this.#database,
      { ...subject, own: this.#layout.own, procedure: this.#routine !== undefined },
      attempt,
    );
    // An account that may only run the routine cannot read the rows.
    if (this.#routine) return findings;
    return [...findings, ...(await obstacles(this.#database, this.#table, this.#layout, attempt))];
  }

  async locate(attempt: Attempt): Promise<Location> {
    const { dialect, label } = this.#database.connector;
    const { name } = this.#table;
    const found = this.#database.reading(attempt, (select) => locate(dialect, select, name));
    // A SQLite file that is yet to be made is known by its path.
    return (await this.#unlessOwnTableIsMissing(found)) ?? { server: label, table: name.name };
  }

  close(): Promise<void> {
    return this.#database.close();
  }

  async #readMany(names: readonly string[], attempt: Attempt): Promise<BatchAnswer<SequenceState | 'missing'>[]> {
    try {
      const rows = (await this.#unlessOwnTableIsMissing(this.#table.readMany(names, attempt))) ?? [];
      const states = new Map(rows.map((row) => [row.name, this.#stateOf(row)]));
      return names.map((name) => states.get(name) ?? 'missing');
    } catch (error) {
      // One row that holds no number must not fail the others.
      if (hasCode(error, 'INVALID_ARGUMENT') && error.cause === undefined) return [];
      throw error;
    }
  }

  async #callRoutine(routine: QualifiedName, name: string, request: FrameRequest, attempt: Attempt): Promise<Frame> {
    const takesRowSize = request.size === 1 && request.widenUpTo !== undefined;
    const args = sql`${name}, ${takesRowSize ? raw('NULL') : BigInt(request.size)}`;
    const row = await this.#database.writing(attempt, async (session) =>
      session.callRoutine?.(routine.quoted, args, attempt),
    );
    const what = (): string => `The answer of ${routine.quoted}`;
    const first = wholeNumber(row?.[0], what);
    if (first > request.max) throw exhausted(name, request.max);
    const last = lesser(wholeNumber(row?.[1], what), request.max);
    return { first, last, frameSize: Number(wholeNumber(row?.[2], what)), max: optionalNumber(row?.[3], what) };
  }

  /** Until its first sequence is made, idframe's own table need not exist. */
  async #unlessOwnTableIsMissing<T>(reading: Promise<T>): Promise<T | undefined> {
    try {
      return await reading;
    } catch (error) {
      if (this.#layout.own && hasCode(error, 'NOT_FOUND')) return undefined;
      throw error;
    }
  }

  #stateOf({ name, stored, frameSize, max }: NamedRow): SequenceState {
    return { name, next: nextId(this.#layout, stored), frameSize, max };
  }
}
