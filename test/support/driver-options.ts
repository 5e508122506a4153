/** What the mssql package and Knex take for a URL of the tests. */
export function mssqlConfig(url: string) {
  const { hostname, port, username, password, pathname, searchParams } = new URL(url);
  const options = { trustServerCertificate: true, encrypt: searchParams.get('encrypt') !== 'false' };
  return { server: hostname, port: Number(port), user: username, password, database: pathname.slice(1), options };
}

export function oracleConfig(url: string) {
  const { host, username, password, pathname } = new URL(url);
  return { user: username, password, connectString: host + pathname };
}

export function knexOptions(database: string, url: string) {
  const client = { postgres: 'pg', mysql: 'mysql2', sqlite: 'better-sqlite3', mssql: 'mssql', oracle: 'oracledb' }[
    database
  ];
  const connection = { sqlite: () => ({ filename: url.slice(7) }), mssql: mssqlConfig, oracle: oracleConfig }[database];
  return { client, connection: connection?.(url) ?? url, useNullAsDefault: database === 'sqlite' };
}

/** For SQL Server and Oracle, as are the next three. */
export function typeormOptions(database: string, url: string) {
  const { user: username, server: host, ...rest } = database === 'mssql' ? mssqlConfig(url) : oracleConfig(url);
  return { type: database, username, host, ...rest };
}

export function sequelizeOptions(database: string, url: string) {
  const { server: host, user: username, options, ...rest } = mssqlConfig(url);
  return { dialect: database, host, username, ...rest, dialectOptions: database === 'mssql' ? { options } : {} };
}

export function mikroOptions(url: string) {
  const { server: host, database: dbName, options, ...rest } = mssqlConfig(url);
  return { host, dbName, ...rest, ensureDatabase: false, driverOptions: { connection: { options } } };
}

export function kyselyOptions(url: string, load) {
  const { server, port, user: userName, password, database, options } = mssqlConfig(url);
  const tedious = load('tedious');
  const config = {
    server,
    authentication: { type: 'default', options: { userName, password } },
    options: { ...options, port, database },
  };
  return {
    tarn: { ...load('tarn'), options: { min: 0, max: 10 } },
    tedious: { ...tedious, connectionFactory: () => new tedious.Connection(config) },
  };
}
