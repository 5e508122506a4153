import { invalid } from '../../errors.js';
import { hasDriver } from '../drivers/load.js';
import { oracleAdoTarget } from './oracle.js';
import type { Params } from './params.js';
import { postgresTarget } from './postgres.js';
import { readAddress } from './readers.js';
import { isSqliteFile } from './sqlite.js';
import type { Target } from './target.js';

type Server = 'postgres' | 'mysql' | 'mssql';

/** In a provider's host name, in an ODBC driver's name, or as a port. */
const SIGNS: [Server, RegExp][] = [
  ['postgres', /\.postgres\.database\.azure\.com|\.neon\.tech|\.supabase\.co|\.pg\.psdb\.cloud|port=5432$/i],
  ['mysql', /\.(mysql|mariadb)\.database\.azure\.com|\.psdb\.cloud|driver=(mysql|mariadb)|port=3306$/i],
  ['mssql', /\.database\.windows\.net|driver=.*sql ?server|server=(tcp:|\.\s|\(local|\S+\\|\S+,\s*\d+\s)|port=1433$/i],
];
const MSSQL_KEYS = `Initial Catalog,Encrypt,TrustServerCertificate,Driver,Trusted_Connection,Integrated Security,
  MultipleActiveResultSets,MultiSubnetFailover,ApplicationIntent,Authentication,HostNameInCertificate,Domain`.split(
  ',',
);
const MYSQL_KEYS = ['AllowUserVariables', 'AllowPublicKeyRetrieval', 'CharSet', 'CharacterSet', 'SslCa'];

/** Every database has an ADO.NET form, and only the keys and their values tell them apart. */
export function fromKeyValues(params: Params): Target {
  const source = params.peek('Data Source') ?? '';
  if (!params.has('Initial Catalog', 'Database') && /^\(|\//.test(source) && params.has('User Id'))
    return oracleAdoTarget(params);
  if (isSqliteFile(source) && !params.has('User Id', 'Uid', 'User')) {
    const path = params.take('Data Source') ?? '';
    params.finish('version cache foreignkeys', 'mode password');
    return { dialect: 'sqlite', path };
  }
  const server = serverOf(params);
  return server === 'postgres' ? postgresTarget({ params }) : readAddress(server, { params });
}

function serverOf(params: Params): Server {
  const host = params.peek('Server') ?? params.peek('Host') ?? params.peek('Data Source');
  const clues = `server=${host} driver=${params.peek('Driver')} port=${params.peek('Port')}`;
  const signed = SIGNS.find(([, sign]) => sign.test(clues))?.[0];
  if (signed) return signed;
  const sslMode = params.peek('SslMode') ?? '';
  if (params.has(...MYSQL_KEYS) || /required|preferred|none|disabled/i.test(sslMode)) return 'mysql';
  if (params.has('Host') && !params.has('Uid')) return 'postgres';
  if (params.has('Uid') && params.has('Port', 'SslMode', 'Host')) return 'mysql';
  if (/^(require|prefer|disable|allow)$/i.test(sslMode)) return 'postgres';
  if (params.has('Port', 'SslMode')) {
    throw invalid(
      'The connection string has "Port" or "SslMode", which SQL Server does not know, and could be MySQL\'s or PostgreSQL\'s. Write it as a mysql:// or postgres:// URL.',
    );
  }
  // Both databases write it so. Only those who use SQL Server install its driver.
  const couldBeEither = params.has('Server') && params.has('Uid') && !params.has(...MSSQL_KEYS);
  return couldBeEither && !hasDriver('mssql') ? 'mysql' : 'mssql';
}
