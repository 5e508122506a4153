import { IdframeError } from '../../errors.js';
import type { Attempt } from '../frame-store.js';
import type { Connector, Dialect, QualifiedName, Row, Select, Session } from './dialect.js';
import { SqlError, translate } from './faults.js';
import type { Sql } from './fragment.js';
import { Pool } from './pool.js';

/** Lends out connections, turns drivers' errors into ours, and lets nothing be written where a commit can be lost. */
export class Database {
  readonly connector: Connector;
  readonly #table: QualifiedName;
  readonly #allowUnsafe: boolean;
  readonly #pool: Pool;
  /** Each connection is checked, since after a failover a new one may lead to another server. */
  readonly #vetted = new WeakSet<Session>();
  #hasConnected = false;

  constructor(connector: Connector, table: QualifiedName, allowUnsafe: boolean, pool = new Pool(connector)) {
    this.connector = connector;
    this.#table = table;
    this.#allowUnsafe = allowUnsafe;
    this.#pool = pool;
  }

  /** The same connections, each checked anew for another table. */
  beside(table: QualifiedName): Database {
    return new Database(this.connector, table, this.#allowUnsafe, this.#pool);
  }

  get dialect(): Dialect {
    return this.connector.dialect;
  }

  reading<T>(attempt: Attempt, work: (select: Select) => Promise<T>): Promise<T> {
    return this.#use(attempt, (session) => work((query) => session.select(query, attempt)));
  }

  /** Only where the sessions have `stream`. */
  streaming(attempt: Attempt, query: Sql, visit: (row: Row) => void): Promise<void> {
    return this.#use(attempt, (session) => (session as Required<Session>).stream(query, visit, attempt));
  }

  writing<T>(attempt: Attempt, work: (session: Session) => Promise<T>): Promise<T> {
    const vetFirst = async (session: Session): Promise<T> => {
      await this.vet((query) => session.select(query, attempt));
      this.#vetted.add(session);
      return work(session);
    };
    return this.#use(attempt, (session) => (this.#vetted.has(session) ? work(session) : vetFirst(session)));
  }

  async vet(select: Select): Promise<void> {
    const { dialect, label } = this.connector;
    const safety = await dialect.safety?.(select, this.#table);
    if (safety?.readOnly ?? (await this.isReadOnly(select)))
      throw new SqlError(label, 'read-only', 'it is a replica, or is set to read-only');
    await this.connector.check?.(select);
    if (this.#allowUnsafe) return;
    const findings = safety?.durability ?? (await dialect.durability(select, this.#table));
    const dangers = findings.filter(({ level }) => level === 'danger');
    if (dangers.length === 0) return;
    const reasons = dangers.map(({ message, cure }) => `${message} ${cure}`).join(' ');
    throw new IdframeError(
      'UNSAFE_DATABASE',
      `${label} could issue IDs twice. ${reasons} For a test database only, set allowUnsafeDatabase: true (--allow-unsafe-database).`,
    );
  }

  async isReadOnly(select: Select): Promise<boolean> {
    const [row] = await select(this.dialect.readOnlyQuery);
    return row?.[0] === '1';
  }

  close(): Promise<void> {
    return this.#pool.close();
  }

  async #use<T>(attempt: Attempt, work: (session: Session) => Promise<T>): Promise<T> {
    try {
      return await this.#pool.use(attempt, (session) => {
        this.#hasConnected = true;
        return work(session);
      });
    } catch (error) {
      throw translate(this.connector, error, this.#hasConnected);
    }
  }
}
