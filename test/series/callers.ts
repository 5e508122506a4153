import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';
import {
  knexOptions,
  kyselyOptions,
  mikroOptions,
  mssqlConfig,
  oracleConfig,
  sequelizeOptions,
  typeormOptions,
} from '../support/driver-options.js';
import { byMethods, byStatements, inTurn, onOneConnection } from './by-hand.js';

const CONNECTIONS = 10;

function mysqlOptions(url) {
  const { hostname, port, username, password, pathname } = new URL(url);
  return { host: hostname, port: Number(port), user: username, password, database: pathname.slice(1) };
}

async function withCallbacks(driver, url) {
  const pool = driver.createPool({ ...mysqlOptions(url), connectionLimit: CONNECTIONS + 1, nestTables: true });
  const call = (owner, method) => promisify(owner[method]).call(owner);
  const idle = await call(pool, 'getConnection');
  onTestFinished(() => void idle.release(() => {}) ?? call(pool, 'end'));
  return { ...byMethods(() => call(pool, 'getConnection'), call), outside: [pool, idle] };
}

/**
 * Each opens a driver or an ORM as an application would. It gives `transaction(work)`, `nested(tx, work)` where it
 * has savepoints, and `outside`: what an application might pass that is no transaction.
 * `load` is a `require`, and so chooses the versions.
 */
export const CALLERS = {
  async pg({ url, load }) {
    const pool = new (load('pg').Pool)({ connectionString: url, max: CONNECTIONS + 1 });
    const idle = await pool.connect();
    onTestFinished(() => (idle.release() ?? pool).end());
    return { ...byStatements(() => pool.connect()), outside: [pool, idle] };
  },

  async 'postgres.js'({ url, load }) {
    const postgres = load('postgres');
    const connect = postgres.default ?? postgres;
    const sql = connect(url, { max: CONNECTIONS + 1, transform: connect.camel, onnotice() {} });
    const idle = await sql.reserve();
    onTestFinished(() => sql.end({ timeout: 0 }));
    // It would wait for each item of an array that the work returns.
    const boxed = (begin, work) => begin(async (tx) => ({ result: await work(tx) })).then(({ result }) => result);
    return {
      transaction: (work) => boxed(sql.begin, work),
      nested: (tx, work) => boxed(tx.savepoint, work),
      outside: [sql, idle],
    };
  },

  async 'pg-promise'({ url, load }) {
    const db = load('pg-promise')({ noWarnings: true })({ connectionString: url, max: CONNECTIONS });
    onTestFinished(() => db.$pool.end());
    return {
      transaction: (work) => db.tx(work),
      nested: (t, work) => t.tx(work),
      outside: [db, await db.task((t) => t)],
    };
  },

  async mariadb({ url, load }) {
    const options = { ...mysqlOptions(url), connectionLimit: CONNECTIONS + 1, rowsAsArray: true, metaAsArray: true };
    const pool = load('mariadb').createPool(options);
    const idle = await pool.getConnection();
    onTestFinished(() => idle.release().then(() => pool.end()));
    return {
      ...byMethods(
        () => pool.getConnection(),
        (tx, method) => tx[method](),
      ),
      outside: [pool, idle],
    };
  },

  'mariadb with callbacks': ({ url, load }) => withCallbacks(load('mariadb/callback'), url),

  mysql: ({ url, load }) => withCallbacks(load('mysql'), url),

  async mysql2({ url, load }) {
    const pool = load('mysql2/promise').createPool({ uri: url, connectionLimit: CONNECTIONS + 1 });
    const idle = await pool.getConnection();
    onTestFinished(() => pool.end());
    return { ...byStatements(() => pool.getConnection()), outside: [pool, pool.pool, idle, idle.connection] };
  },

  async 'mysql2 with callbacks'({ url, load }) {
    const pool = load('mysql2/promise').createPool({ uri: url, rowsAsArray: true, nestTables: true });
    onTestFinished(() => pool.end());
    const { transaction } = byStatements(() => pool.getConnection());
    return {
      transaction: (work) => transaction((tx) => work(tx.connection)),
      outside: [pool.pool],
      isConnection: true,
    };
  },

  /** MySQL skips the comments in which MariaDB tells whether a transaction is open. */
  async 'mysql2 as on MySQL'({ url, load }) {
    const pool = load('mysql2/promise').createPool({
      uri: url,
      connectionLimit: CONNECTIONS + 1,
      queryFormat: (sql) => sql.replaceAll('/*M!', '/*'),
    });
    const idle = await pool.getConnection();
    onTestFinished(() => pool.end());
    return { ...byStatements(() => pool.getConnection()), outside: [idle] };
  },

  async mssql({ url, load }) {
    const pool = await new (load('mssql').ConnectionPool)(mssqlConfig(url)).connect();
    onTestFinished(() => pool.close());
    async function transaction(work) {
      const tx = await pool.transaction().begin();
      const result = await work(tx).catch((error) => tx.rollback().then(() => Promise.reject(error)));
      await tx.commit();
      return result;
    }
    return { transaction, outside: [pool, pool.transaction()] };
  },

  async oracledb({ url, load }) {
    const pool = await load('oracledb').createPool({ ...oracleConfig(url), poolMax: CONNECTIONS + 1 });
    onTestFinished(() => pool.close(0));
    async function transaction(work) {
      const tx = await pool.getConnection();
      try {
        const result = await work(tx);
        await tx.commit();
        return result;
      } finally {
        await tx.rollback().then(() => tx.close());
      }
    }
    return { transaction, outside: [pool], isConnection: true };
  },

  async 'better-sqlite3'({ path, load }) {
    const db = new (load('better-sqlite3'))(path);
    onTestFinished(() => db.close());
    return { ...onOneConnection(db, db), outside: [db] };
  },

  async Knex({ dialect, url, load }) {
    const knex = load('knex')(knexOptions(dialect, url));
    onTestFinished(() => knex.destroy());
    return {
      transaction: (work) => knex.transaction(work),
      // On Oracle, Knex's nested transaction commits the outer one.
      nested: dialect === 'oracle' ? undefined : (tx, work) => tx.transaction(work),
      outside: [knex],
    };
  },

  async TypeORM({ dialect, url, path, load }) {
    const options = path
      ? { type: 'better-sqlite3', database: path }
      : dialect in UNRUN_PAIRS
        ? typeormOptions(dialect, url)
        : { type: dialect, url };
    const driver = dialect === 'mysql' ? { driver: load('mysql2') } : {};
    const source = await new (load('typeorm').DataSource)({ ...options, ...driver }).initialize();
    onTestFinished(() => source.destroy());
    const transaction = (work) => source.transaction(work);
    return {
      transaction: path ? inTurn(transaction) : transaction,
      nested: (manager, work) => manager.transaction((inner) => work(inner.queryRunner)),
      outside: [source, source.manager, source.createQueryRunner()],
      // On SQLite all managers share one runner.
      isConnection: Boolean(path),
    };
  },

  async Sequelize({ dialect, url, path, load, sqlite3 }) {
    const { Sequelize } = load('sequelize');
    const options = { logging: false, pool: { max: CONNECTIONS } };
    const sequelize = path
      ? new Sequelize({ ...options, dialect, storage: path, dialectModule: sqlite3() })
      : dialect in UNRUN_PAIRS
        ? new Sequelize({ ...options, ...sequelizeOptions(dialect, url) })
        : new Sequelize(url, options);
    onTestFinished(() => sequelize.close());
    const transaction = (work) => sequelize.transaction(work);
    return {
      // Ten that wait for the file would take all of Node's threads from the one that holds it.
      transaction: path ? inTurn(transaction) : transaction,
      nested: dialect === 'mssql' ? undefined : (outer, work) => sequelize.transaction({ transaction: outer }, work),
      outside: [sequelize],
    };
  },

  async MikroORM({ dialect, url, path, load, mikroSqlite = 'libsql' }) {
    const driver = { postgres: 'postgresql', mysql: 'mysql', sqlite: mikroSqlite, mssql: 'mssql' }[dialect];
    const orm = await load(`@mikro-orm/${driver}`).MikroORM.init({
      ...(path ? { dbName: path } : dialect === 'mssql' ? mikroOptions(url) : { clientUrl: url }),
      entities: [],
      discovery: { warnWhenNoEntities: false },
    });
    onTestFinished(() => orm.close());
    return {
      transaction: (work) => orm.em.fork().transactional(work),
      nested: (em, work) => em.transactional(work),
      outside: [orm, orm.em, orm.em.fork()],
    };
  },

  async Prisma({ dialect, url, path, load, prismaClient }) {
    const adapters = {
      postgres: () => new (load('@prisma/adapter-pg').PrismaPg)({ connectionString: url }),
      mysql: () => new (load('@prisma/adapter-mariadb').PrismaMariaDb)(url.replace(/^mysql/, 'mariadb')),
      mssql: () => new (load('@prisma/adapter-mssql').PrismaMssql)(mssqlConfig(url)),
      sqlite() {
        const { PrismaLibSql, PrismaLibSQL } = load('@prisma/adapter-libsql');
        return new (PrismaLibSql ?? PrismaLibSQL)({ url: `file:${path}` });
      },
    };
    const prisma = new (await prismaClient(dialect))({ adapter: adapters[dialect]() });
    onTestFinished(() => prisma.$disconnect());
    const extended = prisma.$extends({});
    let calls = 0;
    const limits = { maxWait: 60_000, timeout: 60_000 };
    return {
      transaction: (work) => (calls++ % 2 ? extended : prisma).$transaction(work, limits),
      outside: [prisma, extended],
    };
  },

  async Drizzle({ dialect, url, path, load }) {
    if (path) {
      const client = new (load('better-sqlite3'))(path);
      onTestFinished(() => client.close());
      const db = load('drizzle-orm/better-sqlite3').drizzle(client);
      return { ...onOneConnection(client, db), outside: [db] };
    }
    const db = load(dialect === 'mysql' ? 'drizzle-orm/mysql2' : 'drizzle-orm/node-postgres').drizzle(url);
    onTestFinished(() => db.$client.end());
    return { transaction: (work) => db.transaction(work), nested: (tx, work) => tx.transaction(work), outside: [db] };
  },

  async 'Drizzle with libSQL'({ path, load }) {
    const db = load('drizzle-orm/libsql').drizzle(`file:${path}`);
    onTestFinished(() => db.$client.close());
    const transaction = inTurn((work) => db.transaction(work));
    return { transaction, nested: (tx, work) => tx.transaction(work), outside: [db] };
  },

  async Kysely({ dialect, url, path, load }) {
    const { Kysely, CamelCasePlugin, PostgresDialect, MssqlDialect, MysqlDialect, SqliteDialect } = load('kysely');
    const dialects = {
      postgres: () => new PostgresDialect({ pool: new (load('pg').Pool)({ connectionString: url }) }),
      mysql: () => new MysqlDialect({ pool: load('mysql2').createPool(url) }),
      mssql: () => new MssqlDialect(kyselyOptions(url, load)),
      sqlite: () => new SqliteDialect({ database: new (load('better-sqlite3'))(path) }),
    };
    const db = new Kysely({ dialect: dialects[dialect](), plugins: [new CamelCasePlugin()] });
    onTestFinished(() => db.destroy());
    return { transaction: (work) => db.transaction().execute(work), outside: [db] };
  },
};

/** For SQL Server and Oracle. MikroORM and Prisma need the drivers in test/orm-versions/newest. */
export const UNRUN_PAIRS = {
  mssql: ['mssql', 'Knex', 'TypeORM', 'Sequelize', 'Kysely', 'MikroORM', 'Prisma'],
  oracle: ['oracledb', 'Knex', 'TypeORM', 'Sequelize'],
};
