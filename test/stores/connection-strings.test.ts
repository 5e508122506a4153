import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { DIALECTS } from '../../src/stores/dialects.js';
import { tableNamed } from '../../src/stores/sql/names.js';
import '../../src/stores/all.js';
import { parseTarget } from '../../src/stores/url/parse.js';
import { failureOf } from '../support/ids.js';

const login = { user: 'app', password: 'pw' };
const shop = { ...login, host: 'db', database: 'shop' };
const sqlServer = { ...login, server: 'db', database: 'shop' };
const descriptor = '(DESCRIPTION=(ADDRESS=(PROTOCOL=TCP)(HOST=db)(PORT=1521))(CONNECT_DATA=(SID=XE)))';

describe('strings as people paste them', () => {
  it.each([
    ['postgres://app:pw@db:5433/shop', 'postgres', { ...shop, port: 5433 }],
    [' "PostgreSQL://app:pw@db/shop"\r\n', 'postgres', shop],
    ['\ufeff“postgresql+psycopg2://app:pw@db/shop”', 'postgres', shop],
    [
      'jdbc:postgresql://db/shop?user=app&password=pw&ssl=true',
      'postgres',
      { ...shop, ssl: { rejectUnauthorized: true } },
    ],
    [
      'jdbc:postgresql://db:5432/shop?user=app@corp&password=p@w',
      'postgres',
      { ...shop, user: 'app@corp', password: 'p@w' },
    ],
    ['postgres://app:pw@db/shop?sslmode=require&pgbouncer=true', 'postgres', { ssl: { rejectUnauthorized: false } }],
    ['postgres://app:p@s/s#w?o:r%d@[::1]:5432/shop', 'postgres', { password: 'p@s/s#w?o:r%d', host: '::1' }],
    ['postgres://app:p%40ss+%2F@db/shop', 'postgres', { password: 'p@ss+/' }],
    ['postgres:///shop?host=/run/postgresql', 'postgres', { host: '/run/postgresql', database: 'shop' }],
    ["host=db dbname=shop user=app password='p w\\''", 'postgres', { ...shop, password: "p w'" }],
    [
      'Host=db:5433;Database=shop;Username=app;Password=pw;SSL Mode=Disable',
      'postgres',
      { ...shop, port: 5433, ssl: false },
    ],
    ['MariaDB://app:pw@db/shop', 'mysql', { ...shop, port: 3306 }],
    [
      'jdbc:mysql://db:3307/shop?user=app&password=pw&useSSL=false&serverTimezone=UTC',
      'mysql',
      { ...shop, port: 3307, ssl: false },
    ],
    [
      'jdbc:mariadb://db/shop?sslMode=verify-full',
      'mysql',
      { ssl: { rejectUnauthorized: true, verifyIdentity: true } },
    ],
    ['mysql://app:pw@db/shop?ssl={"rejectUnauthorized":true}', 'mysql', { ssl: { rejectUnauthorized: true } }],
    ['Server=db;Port=3306;Database=shop;Uid=app;Pwd=pw;', 'mysql', shop],
    ['mssql://app:pw@db:1444/shop?encrypt=false', 'mssql', { ...sqlServer, port: 1444, options: { encrypt: false } }],
    [
      'mssql://app:p;w@db/shop',
      'mssql',
      { ...sqlServer, password: 'p;w', options: { encrypt: true, trustServerCertificate: false } },
    ],
    [
      'jdbc:sqlserver://db:1444;databaseName=shop;user=app;password={p;w}}};encrypt=strict',
      'mssql',
      { ...sqlServer, password: 'p;w}', options: { encrypt: 'strict' } },
    ],
    [
      'jdbc:sqlserver://db\\EXPRESS;database=shop;user=app@corp;password=pw',
      'mssql',
      { user: 'app@corp', options: { instanceName: 'EXPRESS' } },
    ],
    [
      'Server=tcp:db,1444;Initial Catalog=shop;User ID=app;Password="p;""w";TrustServerCertificate=True;Connection Timeout=30;',
      'mssql',
      { ...sqlServer, port: 1444, password: 'p;"w', options: { trustServerCertificate: true } },
    ],
    ['Data Source=.;Database=shop;Uid=app;Pwd=a=b', 'mssql', { server: 'localhost', password: 'a=b' }],
    ['oracle://app:pw@db/FREEPDB1', 'oracle', { ...login, connectString: 'db:1521/FREEPDB1' }],
    [
      'oracle://app:pw@db:2484/pdb?ssl=true&ssl_server_dn_match=on',
      'oracle',
      { connectString: 'tcps://db:2484/pdb?ssl_server_dn_match=on' },
    ],
    ['jdbc:oracle:thin:app/pw@//db:1521/pdb', 'oracle', { ...login, connectString: '//db:1521/pdb' }],
    ['jdbc:oracle:thin:app/pw@db:1521:XE', 'oracle', { connectString: descriptor }],
    ['jdbc:oracle:thin:@db:1521/pdb?user=app&password=pw', 'oracle', { ...login, connectString: 'db:1521/pdb' }],
    [`jdbc:oracle:thin:app/pw@${descriptor}`, 'oracle', { connectString: descriptor }],
    [
      'app/"p@w/"@tcps://db:2484/pdb?wallet_location=/w',
      'oracle',
      { password: 'p@w/', connectString: 'tcps://db:2484/pdb', walletLocation: '/w' },
    ],
    ['User Id=app;Password=pw;Data Source=db:1521/pdb', 'oracle', { ...login, connectString: 'db:1521/pdb' }],
  ])('%s', (text, dialect, connection) => {
    expect(parseTarget(text)).toMatchObject({ dialect, connection });
  });

  it.each([
    ['sqlite:ids.db', 'ids.db'],
    ['SQLite://./my ids.db', './my ids.db'],
    ['sqlite:///var/ids.db', '/var/ids.db'],
    ['sqlite:///C:/data/ids.db', 'C:/data/ids.db'],
    ['jdbc:sqlite:100%.db', '100%.db'],
    ['file:./my%20ids.db', './my ids.db'],
    ['Data Source=ids.db', 'ids.db'],
    ['./my.db', './my.db'],
    ['ids.sqlite3', 'ids.sqlite3'],
    ['/var/lib/me@work/ids.db', '/var/lib/me@work/ids.db'],
    ['C:\\data\\ids.db', 'C:\\data\\ids.db'],
    ['DATABASE_URL="file:./dev.db"', './dev.db'],
  ])('%s', (text, path) => expect(parseTarget(text)).toEqual({ dialect: 'sqlite', path }));

  it.each([
    ['postgres://app:pw@a:1,[::1]:2,c/shop?target_session_attrs=read-write', 'a:1 ::1:2 c:5432'],
    ['postgres://app:pw@a,b:2/shop', 'a:5432 b:2'],
    ['postgres:///shop?host=a,b&port=1,2', 'a:1 b:2'],
    ['host=a,b port=7 dbname=shop target_session_attrs=primary', 'a:7 b:7'],
    ['jdbc:postgresql://a:1,b:2/shop?targetServerType=primary&loadBalanceHosts=true', 'a:1 b:2'],
    ['Host=a:1,b;Database=shop;Target Session Attributes=primary', 'a:1 b:5432'],
    ['jdbc:mysql://a:1,b/shop', 'a:1 b:3306'],
    ['jdbc:mariadb:sequential://a,b/shop', 'a:3306 b:3306'],
  ])('%s', (text, places) => {
    const { hosts } = parseTarget(text).origin;
    expect(hosts.map(({ host, port }) => `${host}:${port}`).join(' ')).toBe(places);
  });

  it.each([
    // mssql is installed here. test/releases has a project without it.
    ['Server=db;Database=shop;Uid=app;Pwd=pw', 'mssql'],
    ['Server=db;Port=3306;Database=shop;Uid=app;Pwd=pw', 'mysql'],
    ['Server=db;Database=shop;User=app;Password=pw;AllowUserVariables=true', 'mysql'],
    ['Server=db;Database=shop;User Id=app;Password=pw;SslMode=Preferred', 'mysql'],
    ['Server=db;Port=5432;User Id=app;Password=pw', 'postgres'],
    ['Server=db;Database=shop;User Id=app;Password=pw', 'mssql'],
    ['Server=db\\EXPRESS;Database=shop;Uid=app;Pwd=pw', 'mssql'],
    ['Server=db;Database=shop;Uid=app;Pwd=pw;Encrypt=yes', 'mssql'],
    ['Driver={SQL Server};Server=db;Database=shop;Uid=app;Pwd=pw', 'mssql'],
  ])('%s', (text, dialect) => expect(parseTarget(text).dialect).toBe(dialect));

  it('reads any password back, encoded or quoted', () => {
    const property = fc.property(fc.string({ minLength: 1, unit: 'grapheme' }), (password) => {
      const forms = [
        `mysql://app:${encodeURIComponent(password)}@db/shop`,
        `Server=db;Password="${password.replaceAll('"', '""')}";User Id=app`,
        `jdbc:sqlserver://db;password={${password.replaceAll('}', '}}')}};user=app`,
      ];
      for (const form of forms) expect(parseTarget(form).connection.password).toBe(password);
    });
    fc.assert(property, { seed: 3, numRuns: 300 });
  });

  it('reads an unencoded password back, or refuses it without showing it', () => {
    const symbols = fc.string({ unit: fc.constantFrom(...'@:/?#&=;,+ 1a') });
    const property = fc.property(
      symbols,
      symbols,
      fc.constantFrom('postgres', 'mysql', 'mssql', 'oracle'),
      (head, tail, scheme) => {
        const password = `${head}zq9${tail}`;
        let target;
        try {
          target = parseTarget(`${scheme}://app:${password}@db:1234/shop`);
        } catch (error) {
          expect([error.code, error.message.includes('zq9')]).toEqual(['INVALID_ARGUMENT', false]);
          return;
        }
        expect(target.connection.password).toBe(password);
      },
    );
    fc.assert(property, { seed: 4, numRuns: 5000 });
  });
});

describe('what is ambiguous or unsupported', () => {
  it.each([
    ['', /empty/],
    ['db:5432/shop', /must start with postgres:/],
    ['mongodb://app:s3cret@db/shop', /"mongodb" is not supported/],
    ['postgres://app:s3cret@db:port/shop', /host, the port/],
    ['postgres://app:s3cret@db:99999/shop', /1 to 65535/],
    ['mssql://app:s3cret@a,b/shop', /several hosts.*listener/],
    ['oracle://app:s3cret@a,b/pdb', /several hosts.*DESCRIPTION/],
    ['postgres://app:s3cret@a,,b/shop', /empty entry/],
    ['host=a,b,c port=1,2 password=s3cret', /2 ports for 3/],
    [`postgres://${'a,'.repeat(16)}a/shop`, /more than 16 hosts/],
    ['postgres://app:s3cret@db/shop?sslmode=disable&sslnegotiation=direct', /"sslmode" forbids/],
    ['mysql://app:s3cret@db/shop?enabledTLSProtocols=TLSv1', /TLSv1.2 or TLSv1.3/],
    ['app:s3cret@db:5432/shop.db', /must start with postgres:/],
    ['postgres://app:s3cret@db/shop?sslmod=require', /"sslmod" is not supported/],
    ['postgres://app:s3cret@db/shop?sslmode=always', /"sslmode" must be one of/],
    ['postgres://app:s3cret@db/shop?sslrootcert=missing.pem', /"missing.pem".*cannot be read/],
    ['postgres://app:s3cret@db/shop?user=other', /"user" twice/],
    ['postgres://app:s3cret@db/shop?target_session_attrs=standby', /target_session_attrs/],
    ['jdbc:postgresql://db/shop?password=a&s3cret=b', /next to the password/],
    ['jdbc:oracle:oci:app/s3cret@db', /"oracle:oci"/],
    ['jdbc:oracle:thin:@db:1521/pdb', /no user or no password/],
    ['oracle://app:s3cret@db', /needs either a service/],
    ['Server=db;Integrated Security=SSPI', /Integrated Security/],
    ['Server=db;Password=s3cret;Failover Partner=b', /"Failover Partner"/],
    ['Server=db;Password=a;s3cret=b', /next to the password/],
    ['Server=db;Password=a;s3cret', /Quote a value/],
    ['Server=db;Password=s3cret;ApplicationIntent=ReadOnly', /ApplicationIntent/],
    ['Server=np:db;Password=s3cret', /"np:"/],
    ['Server=db;Port=7000;User Id=app;Password=s3cret', /MySQL's or PostgreSQL's/],
    ['sqlite:ids.db?mode=memory', /"mode"/],
    [['postgres://a/x', 'postgres://b/x'], /replicas of the idframe service/],
  ])('%s', async (text, cause) => {
    const error = await failureOf(() => parseTarget(text));
    expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(cause) });
    expect(error.message).not.toContain('s3cret');
  });
});

it.each([
  ['postgres', 'app.My"Ids', true, '"app"."My""Ids"'],
  ['postgres', 'App.ID_GEN', false, '"app"."id_gen"'],
  ['postgres', '"a.b"."ID_GEN"', false, '"a.b"."ID_GEN"'],
  ['mysql', 'app.a`b', true, '`app`.`a``b`'],
  ['mssql', '[dbo].[a]]b]', true, '[dbo].[a]]b]'],
  ['oracle', 'app.idframe_sequences', true, '"APP"."IDFRAME_SEQUENCES"'],
  ['oracle', '"ids"', true, '"ids"'],
])('%s quotes the table %s', (dialect, name, own, quoted) => {
  expect(tableNamed(DIALECTS[dialect], name, own).quoted).toBe(quoted);
});

it('gives mysql2 no key for RSA unless the URL has one, since older releases warn of it', () => {
  const keysOf = (query: string) => Object.keys(parseTarget(`mysql://app:pw@db/shop${query}`).connection);
  expect(keysOf('').filter((key) => /PublicKey/.test(key))).toEqual([]);
  expect(keysOf('?allowPublicKeyRetrieval=true')).toContain('allowPublicKeyRetrieval');
});
