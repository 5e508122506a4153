import { invalid, show } from '../../errors.js';
import { serverNameFor } from '../mssql/link.js';
import { TITLES } from '../sql/titles.js';
import { checkOneHost, checkPort, unbracketed } from './hosts.js';
import { type Address, labelFor, type ServerTarget } from './target.js';

const HARMLESS = `MultipleActiveResultSets ConnectRetryCount ConnectRetryInterval sendStringParametersAsUnicode responseBuffering
  selectMethod Enlist Driver requestTimeout PacketSize WorkstationId`;
const UNSUPPORTED =
  'FailoverPartner AttachDbFilename ColumnEncryptionSetting trustStore trustStorePassword authenticationScheme accessToken';

export function mssqlTarget({ params, ...address }: Address): ServerTarget {
  const source = params.take(
    ['server', 'data source', 'address', 'addr', 'network address', 'serverName'],
    checkOneHost(address.host, "Name the availability group's listener, with multiSubnetFailover=true."),
  );
  const place = splitServer(source);
  const port = checkPort(params.take(['port', 'portNumber'], address.port ?? place.port));
  const instance = params.take('instanceName', place.instance);
  const database = params.take(['database', 'initial catalog', 'databaseName'], address.database);
  const integrated = params.takeChoice(['Integrated Security', 'Trusted_Connection'], {
    false: 0,
    no: 0,
    true: 1,
    yes: 1,
    sspi: 1,
  });
  if (integrated) {
    throw invalid(
      '"Integrated Security" (integratedSecurity, Trusted_Connection) is not supported. Give a user and a password.',
    );
  }
  if (/active ?directory/i.test(params.peek('Authentication') ?? '')) {
    throw invalid(
      'A Microsoft Entra "Authentication" cannot be given in a string. Pass the driver\'s authentication option to mssqlStore(), or give a user and a password.',
    );
  }
  params.takeChoice('Authentication', { sqlpassword: 1, notspecified: 1 });
  params.takeChoice('ApplicationIntent', { readwrite: 1 });
  const encrypt = params.takeChoice<boolean | 'strict'>('encrypt', {
    ...{ true: true, yes: true, mandatory: true, strict: 'strict' },
    ...{ false: false, no: false, optional: false },
  });
  const connection = {
    server: place.host,
    port,
    database,
    user: params.take(['user', 'user id', 'uid', 'username'], address.user),
    password: params.take(['password', 'pwd'], address.password),
    domain: params.take('domain'),
    options: withoutUndefined({
      // The vendor's clients let a port overrule an instance name; this driver would do the reverse.
      instanceName: port === undefined ? instance : undefined,
      encrypt: encrypt ?? true,
      trustServerCertificate: params.takeBoolean('trustServerCertificate') ?? false,
      // With no name of ours the driver checks the host that it has reached, also after Azure's redirect.
      serverName: params.take('hostNameInCertificate')?.replace(/^\*\..*/, '') || undefined,
      multiSubnetFailover: params.takeBoolean('multiSubnetFailover'),
      appName: params.take(['application name', 'app']) ?? 'idframe',
    }),
  };
  Object.assign(connection.options, serverNameFor(connection));
  const schema = params.take('schema');
  params.finish(HARMLESS, UNSUPPORTED);
  const label = labelFor(
    TITLES.mssql,
    `${place.host}${instance && !port ? `\\${instance}` : `:${port ?? 1433}`}`,
    database,
  );
  return { dialect: 'mssql', connection, origin: { label, schema } };
}

function splitServer(source: string | undefined): { host: string; instance?: string; port?: string } {
  if (!source) throw invalid('The connection string names no server. Add Server=HOST, or write a URL.');
  const transport = /^(np|lpc|admin):|^\(localdb\)/i.exec(source)?.[0];
  if (transport) throw invalid(`SQL Server's ${show(transport)} is not supported. Connect over TCP.`);
  const [, host, instance, port] = /^(?:tcp:)?([^\\,]+?)(?:\\([^,]+?))?(?:\s*,\s*(.*))?$/i.exec(source) ?? [];
  if (!host || /^[^:]*:[^:]*$|[\s=]/.test(host)) {
    throw invalid(
      'The "Server" of the connection string must be HOST, HOST,PORT or HOST\\INSTANCE. For another database, write a URL.',
    );
  }
  return { host: /^(\.|\(local\))$/i.test(host) ? 'localhost' : unbracketed(host), instance, port };
}

/** The driver spreads our options over its defaults, where an undefined would win. */
function withoutUndefined(options: Record<string, unknown>): Record<string, unknown> {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}
