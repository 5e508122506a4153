import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parseTarget } from '../../src/stores/url/parse.js';
import { tempFolder } from '../support/databases.js';
import { failureOf } from '../support/ids.js';

// The forms that the providers print. Hosts and passwords are made up, and are only parsed.
const RDS = 'shop.c0example.eu-west-1.rds.amazonaws.com';
const AURORA = 'shop.cluster-c0example.eu-west-1.rds.amazonaws.com';
const CLOUD_SQL = '/cloudsql/example-project:europe-west1:shop';
const AZURE_PG = 'example.postgres.database.azure.com';
const AZURE_MY = 'example.mysql.database.azure.com';
const AZURE_SQL = 'example.database.windows.net';
const NEON = 'ep-example-000000-pooler.eu-central-1.aws.neon.tech';
const SUPABASE = 'aws-0-example-1.pooler.supabase.com';
const PLANETSCALE = 'example.connect.psdb.cloud';
const AUTONOMOUS =
  '(description= (retry_count=20)(retry_delay=3)(address=(protocol=tcps)(port=1522)(host=adb.example-1.oraclecloud.com))(connect_data=(service_name=x0_shop_tp.adb.oraclecloud.com))(security=(ssl_server_dn_match=yes)))';

/** Rows of: the string, then the dialect, the place and the TLS that it must come to. DIR holds the files. */
const FORMS = {
  'RDS and Aurora': [
    [`postgresql://app:pw@${RDS}:5432/shop`, 'postgres', `${RDS}:5432`, 'prefer'],
    [
      `psql "host=${RDS} port=5432 dbname=shop user=app password=pw sslmode=verify-full sslrootcert=DIR/ca.pem"`,
      'postgres',
      `${RDS}:5432`,
      'verify-full with CA',
    ],
    [`jdbc:aws-wrapper:postgresql://${AURORA}:5432/shop?user=app&password=pw`, 'postgres', `${AURORA}:5432`, 'prefer'],
    [
      `postgresql://app:pw@${RDS}:5432/shop?schema=public&sslmode=require&sslaccept=strict&sslcert=DIR/ca.pem`,
      'postgres',
      `${RDS}:5432`,
      'verify-full with CA',
    ],
    [`jdbc:mysql:aws://${AURORA}:3306/shop?user=app&password=pw`, 'mysql', `${AURORA}:3306`, 'prefer'],
    [`jdbc:mariadb:aurora://${AURORA}/shop?user=app&password=pw`, 'mysql', `${AURORA}:3306`, 'prefer'],
    [`mysql://app:pw@${RDS}/shop?ssl=Amazon+RDS`, 'mysql', `${RDS}:3306`, 'Amazon RDS'],
    [`mysql://app:pw@${RDS}/shop?sslcert=DIR/ca.pem&sslaccept=strict`, 'mysql', `${RDS}:3306`, 'verify-full with CA'],
    // RDS has both databases, and mssql is installed here.
    [`Server=${RDS};Database=shop;Uid=app;Pwd=pw;`, 'mssql', RDS, 'verify-full'],
    [`Server=${RDS};Port=3306;Database=shop;Uid=app;Pwd=pw;`, 'mysql', `${RDS}:3306`, 'prefer'],
    [`Server=${RDS},1433;Database=shop;Uid=app;Pwd=pw;`, 'mssql', `${RDS}:1433`, 'verify-full'],
    [`jdbc:oracle:thin:app/pw@//${RDS}:1521/shop`, 'oracle', `//${RDS}:1521/shop`, 'off'],
  ],
  'Cloud SQL': [
    [`postgresql://app:pw@localhost/shop?host=${CLOUD_SQL}`, 'postgres', CLOUD_SQL, 'off'],
    [`postgresql+pg8000://app:pw@/shop?unix_sock=${CLOUD_SQL}/.s.PGSQL.5432`, 'postgres', `${CLOUD_SQL}:5432`, 'off'],
    [`user=app password=pw dbname=shop host=${CLOUD_SQL}`, 'postgres', CLOUD_SQL, 'off'],
    [
      'psql "sslmode=verify-ca sslrootcert=DIR/ca.pem sslcert=DIR/me.pem sslkey=DIR/me.key host=db.example port=5432 user=app password=pw dbname=shop"',
      'postgres',
      'db.example:5432',
      'verify-ca with CA and key',
    ],
    ['psql "sslmode=disable dbname=shop user=app password=pw hostaddr=192.0.2.7"', 'postgres', '192.0.2.7', 'off'],
    [`mysql+pymysql://app:pw@/shop?unix_socket=${CLOUD_SQL}`, 'mysql', CLOUD_SQL, 'off'],
    [`mysql://app:pw@localhost/shop?socket=${CLOUD_SQL}`, 'mysql', CLOUD_SQL, 'off'],
  ],
  Azure: [
    [`postgres://app:pw@${AZURE_PG}/shop?sslmode=require`, 'postgres', AZURE_PG, 'require'],
    [
      `Server=${AZURE_PG};Database=shop;Port=5432;User Id=app;Password=pw;Ssl Mode=Require;`,
      'postgres',
      `${AZURE_PG}:5432`,
      'require',
    ],
    [
      `jdbc:postgresql://${AZURE_PG}:5432/shop?user=app&password=pw&sslmode=require`,
      'postgres',
      `${AZURE_PG}:5432`,
      'require',
    ],
    [`Database=shop; Data Source=${AZURE_MY}; User Id=app; Password=pw`, 'mysql', `${AZURE_MY}:3306`, 'prefer'],
    [
      `Server=${AZURE_MY};UserID=app;Password=pw;Database=shop;SslMode=Required;SslCa=DIR/ca.pem`,
      'mysql',
      `${AZURE_MY}:3306`,
      'verify-ca with CA',
    ],
    [
      `jdbc:mysql://${AZURE_MY}:3306/shop?useSSL=true&requireSSL=false&user=app&password=pw&enabledTLSProtocols=TLSv1.2`,
      'mysql',
      `${AZURE_MY}:3306`,
      'verify-full',
    ],
    [
      `Server=tcp:${AZURE_SQL},1433;Initial Catalog=shop;Persist Security Info=False;User ID=app;Password=pw;MultipleActiveResultSets=False;Encrypt=True;TrustServerCertificate=False;Connection Timeout=30;`,
      'mssql',
      `${AZURE_SQL}:1433`,
      'verify-full',
    ],
    [
      `jdbc:sqlserver://${AZURE_SQL}:1433;database=shop;user=app;password={pw};encrypt=true;trustServerCertificate=false;hostNameInCertificate=*.database.windows.net;loginTimeout=30;`,
      'mssql',
      `${AZURE_SQL}:1433`,
      'verify-full',
    ],
    [
      `Driver={ODBC Driver 18 for SQL Server};Server=tcp:${AZURE_SQL},1433;Database=shop;Uid=app;Pwd={pw};Encrypt=yes;TrustServerCertificate=no;Connection Timeout=30;`,
      'mssql',
      `${AZURE_SQL}:1433`,
      'verify-full',
    ],
    [`Server=${AZURE_SQL};Database=shop;Uid=app;Pwd=pw`, 'mssql', AZURE_SQL, 'verify-full'],
  ],
  Neon: [
    [
      `psql 'postgresql://app:pw@${NEON}/shop?sslmode=require&channel_binding=require'`,
      'postgres',
      NEON,
      'require, bound',
    ],
    [
      `DATABASE_URL="postgresql://app:pw@${NEON}/shop?sslmode=require&connect_timeout=15&options=endpoint%3Dep-example"`,
      'postgres',
      NEON,
      'require',
    ],
    [
      `jdbc:postgresql://${NEON}/shop?user=app&password=pw&sslmode=require&channelBinding=require`,
      'postgres',
      NEON,
      'require, bound',
    ],
    [
      `Host=${NEON}; Database=shop; Username=app; Password=pw; SSL Mode=VerifyFull; Channel Binding=Require;`,
      'postgres',
      NEON,
      'verify-full, bound',
    ],
    [`postgresql://app:pw@${NEON}/shop?sslmode=require&sslnegotiation=direct`, 'postgres', NEON, 'require'],
  ],
  Supabase: [
    [`postgresql://app:pw@${SUPABASE}:6543/shop?pgbouncer=true`, 'postgres', `${SUPABASE}:6543`, 'prefer'],
    [
      `POSTGRES_URL_NON_POOLING="postgres://app:pw@${SUPABASE}:5432/shop?sslmode=require&supa=base-pooler.x"`,
      'postgres',
      `${SUPABASE}:5432`,
      'require',
    ],
    [`User Id=app;Password=pw;Server=${SUPABASE};Port=6543;Database=shop`, 'postgres', `${SUPABASE}:6543`, 'prefer'],
    [`user=app\npassword=pw\nhost=${SUPABASE}\nport=6543\ndbname=shop`, 'postgres', `${SUPABASE}:6543`, 'prefer'],
  ],
  PlanetScale: [
    [
      `DATABASE_URL='mysql://app:pw@${PLANETSCALE}/shop?sslaccept=strict'`,
      'mysql',
      `${PLANETSCALE}:3306`,
      'verify-full',
    ],
    [
      `mysql://app:pw@${PLANETSCALE}/shop?ssl={"rejectUnauthorized":true}`,
      'mysql',
      `${PLANETSCALE}:3306`,
      'verify-full',
    ],
    [
      `DSN=app:pw@tcp(${PLANETSCALE})/shop?tls=true&interpolateParams=true`,
      'mysql',
      `${PLANETSCALE}:3306`,
      'verify-full',
    ],
    [
      `Server=${PLANETSCALE};Database=shop;user=app;password=pw;SslMode=VerifyFull;`,
      'mysql',
      `${PLANETSCALE}:3306`,
      'verify-full',
    ],
    [
      'postgresql://app:pw@example.pg.psdb.cloud:5432/shop?sslmode=verify-full&sslrootcert=system&sslnegotiation=direct',
      'postgres',
      'example.pg.psdb.cloud:5432',
      'verify-full',
    ],
  ],
  Heroku: [
    [`DATABASE_URL: postgres://app:pw@${AURORA}:5432/shop`, 'postgres', `${AURORA}:5432`, 'prefer'],
    [
      `jdbc:postgresql://${RDS}:5432/shop?user=app&password=pw&ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory`,
      'postgres',
      `${RDS}:5432`,
      'require',
    ],
    ['export CLEARDB_DATABASE_URL=mysql://app:pw@db.example/shop?reconnect=true', 'mysql', 'db.example:3306', 'prefer'],
  ],
  Prisma: [
    [
      'postgres://app:pw@db.example:5432/shop?sslmode=require&pool=true&max_idle_connection_lifetime=60',
      'postgres',
      'db.example:5432',
      'require',
    ],
    [
      'postgres://app:pw@db.example/shop?sslmode=require&sslaccept=accept_invalid_certs&sslcert=DIR/ca.pem',
      'postgres',
      'db.example',
      'require',
    ],
  ],
  'Oracle Autonomous': [
    [`app/pw@${AUTONOMOUS}`, 'oracle', AUTONOMOUS, 'off'],
    [`User Id=app;Password=pw;Data Source=${AUTONOMOUS}`, 'oracle', AUTONOMOUS, 'off'],
    ['jdbc:oracle:thin:@shop_tp?TNS_ADMIN=DIR&user=app&password=pw&wallet_password=w', 'oracle', 'shop_tp', 'wallet'],
  ],
};

function tlsOf({ connection, origin }) {
  const { ssl, options, walletLocation } = connection;
  if (walletLocation) return 'wallet';
  if (options?.encrypt) return options.trustServerCertificate || options.serverName ? 'other' : 'verify-full';
  if (origin.preferredTls) return 'prefer';
  if (typeof ssl !== 'object') return ssl || 'off';
  const level = !ssl.rejectUnauthorized ? 'require' : ssl.checkServerIdentity ? 'verify-ca' : 'verify-full';
  const files = `${ssl.ca === 'ca.pem' ? ' with CA' : ''}${ssl.cert ? ' and key' : ''}`;
  return `${level}${files}${origin.needsChannelBinding ? ', bound' : ''}`;
}

function placeOf({ socketPath, connectString, server, host = server, port }) {
  return socketPath ?? connectString ?? (port ? `${host}:${port}` : host);
}

describe.each(Object.entries(FORMS))('%s', (_, rows) => {
  it.each(rows)('%s', (text, dialect, place, tls) => {
    const folder = tempFolder();
    for (const name of ['ca.pem', 'me.pem', 'me.key', 'ewallet.pem']) writeFileSync(join(folder, name), name);
    const target = parseTarget(text.replaceAll('DIR', folder));
    expect([target.dialect, placeOf(target.connection), tlsOf(target)]).toEqual([dialect, place, tls]);
    expect(target.connection).toMatchObject({
      user: 'app',
      password: 'pw',
      ...(dialect !== 'oracle' && { database: 'shop' }),
    });
  });
});

it.each([
  [`postgresql://app:[YOUR-PASSWORD]@${SUPABASE}:6543/shop`, /still holds \[YOUR-PASSWORD\]/],
  [`Server=tcp:${AZURE_SQL},1433;User ID=app;Password={your_password};`, /still holds \{your_password\}/],
  [`Server=tcp:${AZURE_SQL},1433;Authentication="Active Directory Default";`, /Entra.*mssqlStore/],
  [`psql -h ${SUPABASE} -p 6543 -d shop -U app`, /command line for psql.*as a URL/],
  [`mysql -h ${RDS} -P 3306 -u app -ps3cret`, /command line for mysql.*as a URL/],
  [
    'jdbc:postgresql:///shop?cloudSqlInstance=p:r:i&socketFactory=com.google.cloud.sql.postgres.SocketFactory&password=s3cret',
    /Cloud SQL Auth Proxy/,
  ],
  [AUTONOMOUS, /Put user\/password@ in front/],
])('says what to change in %s', async (text, cure) => {
  const { code, message } = await failureOf(() => parseTarget(text));
  expect([code, message, message.includes('s3cret')]).toEqual(['INVALID_ARGUMENT', expect.stringMatching(cure), false]);
});
