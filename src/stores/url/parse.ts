import { invalid, show } from '../../errors.js';
import { mssqlTarget, splitSqlServerJdbc } from './mssql.js';
import { mysqlTarget } from './mysql.js';
import { isEasyConnect, oracleAdoTarget, oracleNativeTarget, oracleUrlTarget } from './oracle.js';
import type { Params } from './params.js';
import { postgresTarget } from './postgres.js';
import { decode, keywordParams, semicolonParams, splitUrl } from './syntax.js';
import type { Target } from './target.js';

const MAX_LENGTH = 4096;
const FORMS = 'postgres://, mysql://, mariadb://, mssql://, oracle://, sqlite:PATH or http(s)://';

/** Reads a connection string in any form that people paste. No error repeats it, since it may hold a password. */
export function parseTarget(input: unknown): Target {
  if (Array.isArray(input)) {
    const urls = input.map(tidy);
    if (urls.length === 1) return parseTarget(urls[0]);
    if (urls.length > 0 && urls.every(isHttp)) return { dialect: 'http', urls };
    throw invalid('A list of URLs must name replicas of the idframe service, each with http:// or https://.');
  }
  const text = tidy(input);
  if (isHttp(text)) return { dialect: 'http', urls: text.split(/\s*,\s*(?=https?:)/i) };
  const [, scheme, rest = ''] = /^(?:jdbc:)?([a-z][a-z0-9]*)(?:\+\w+)?:(.*)$/is.exec(text) ?? [];
  if (scheme !== undefined) return fromScheme(scheme.toLowerCase(), rest);
  if (/^(host|hostaddr|dbname|user|port|password|sslmode)\s*=[^;]*\s\w+\s*=/.test(text)) {
    return postgresTarget({ params: keywordParams(text) });
  }
  if (/^[a-z][\w .]*=/i.test(text)) return fromKeyValues(semicolonParams(text));
  if (isEasyConnect(text)) return oracleNativeTarget(text);
  throw unknownForm();
}

function unknownForm(): Error {
  return invalid(`The database URL must start with ${FORMS}, or be a JDBC, ADO.NET or Oracle Easy Connect string.`);
}

function isHttp(text: string): boolean {
  return /^https?:/i.test(text);
}

function tidy(input: unknown): string {
  if (typeof input !== 'string' && !(input instanceof URL))
    throw invalid(`url must be a string that starts with ${FORMS}.`);
  const text = String(input)
    .trim()
    .replace(/^(["'`“‘])(.*)(?:\1|[”’])$/s, '$2')
    .trim();
  if (text === '') throw invalid(`The database URL is empty. Give one that starts with ${FORMS}.`);
  if (text.length > MAX_LENGTH) throw invalid(`The database URL is longer than ${MAX_LENGTH} characters.`);
  return text;
}

function fromScheme(scheme: string, rest: string): Target {
  if (scheme === 'sqlite' || scheme === 'sqlite3' || scheme === 'file') return sqliteTarget(rest, scheme === 'file');
  if (scheme === 'oracle' && /^thin:/i.test(rest)) return oracleNativeTarget(rest.slice('thin:'.length));
  const variant = /^(oci8?|loadbalance|replication|sequential|aurora|sqlserver):/i.exec(rest)?.[1];
  if (variant && /^(oracle|mysql|mariadb|jtds)$/.test(scheme)) {
    throw invalid(`The JDBC form ${show(`${scheme}:${variant}`)} is not supported. Use a plain URL: ${FORMS}.`);
  }
  if (!rest.startsWith('//')) throw unknownForm();
  const body = rest.slice(2);
  switch (scheme) {
    case 'postgres':
    case 'postgresql':
      return postgresTarget(splitUrl(body));
    case 'mysql':
    case 'mysql2':
    case 'mariadb':
      return mysqlTarget(splitUrl(body));
    case 'mssql':
    case 'sqlserver':
      return mssqlTarget(splitSqlServerJdbc(body) ?? splitUrl(body));
    case 'oracle':
    case 'oracledb':
      return oracleUrlTarget(splitUrl(body));
    default:
      throw invalid(`The URL scheme ${show(scheme)} is not supported. Use ${FORMS}.`);
  }
}

function sqliteTarget(rest: string, isEncoded: boolean): Target {
  const path = rest.replace(/^\/\/(?:\/(?=[a-z]:|:memory:))?/i, '');
  const option = /\?(\w+)=/.exec(path)?.[1];
  if (option)
    throw invalid(`The SQLite option ${show(option)} is not supported. Give the path alone, as in sqlite:ids.db.`);
  if (path === '') throw invalid('The SQLite URL names no file. Give one, as in sqlite:ids.db.');
  return { dialect: 'sqlite', path: isEncoded ? decode(path) : path };
}

/** Every database has an ADO.NET form, and only the keys tell them apart. */
function fromKeyValues(params: Params): Target {
  const source = params.peek('Data Source') ?? '';
  if (!params.has('Initial Catalog', 'Database') && /^\(|\//.test(source) && params.has('User Id'))
    return oracleAdoTarget(params);
  if (params.has('Host') && !params.has('Uid')) return postgresTarget({ params });
  if (params.has('Port', 'SslMode')) {
    if (params.has('Uid')) return mysqlTarget({ params });
    throw invalid(
      'The connection string has "Port" or "SslMode", which SQL Server does not know, and could be MySQL\'s or PostgreSQL\'s. Write it as a mysql:// or postgres:// URL.',
    );
  }
  if (/\.(db|sqlite3?)$/i.test(source) && !params.has('User Id', 'Uid', 'User')) {
    const path = params.take('Data Source') ?? '';
    params.finish('version cache foreignkeys', 'mode password');
    return { dialect: 'sqlite', path };
  }
  return mssqlTarget({ params });
}
