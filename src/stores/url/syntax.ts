import { invalid } from '../../errors.js';
import { Params } from './params.js';
import type { Address } from './target.js';

const HOST = String.raw`(?:\[[0-9a-f:.]+\]|[^\s@/:?#[\];,=&]*)`;
const PLACE = new RegExp(
  String.raw`^(${HOST}(?:(?::\d+)?,${HOST})*)(?::(\d+))?(?:/([^@/?#;]*)/?)?(?:\?((?:[\w.-]+=[^&]*(?:&+|$))*))?$`,
  'i',
);

/** A stray percent sign shows that the text was not encoded, and it is then taken as it stands. */
export function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function queryParams(query: string, mayBeSecret = false): Params {
  const pairs = query.split('&').filter(Boolean);
  return new Params(
    pairs.map((pair) => {
      const [key = '', ...value] = pair.split('=');
      return [decode(key), decode(value.join('='))] as const;
    }),
    mayBeSecret,
  );
}

/**
 * Reads `user:password@host:port/database?options`. The password may hold any character unencoded, so the
 * credentials end at the first `@` that has a well-formed rest after it.
 */
export function splitUrl(text: string): Address {
  const starts = [0, ...[...text.matchAll(/@/g)].map(({ index }) => index + 1)];
  for (const start of starts) {
    const match = PLACE.exec(text.slice(start));
    if (!match) continue;
    const [, host = '', port, database = '', query = ''] = match;
    const [user = '', ...password] = text.slice(0, Math.max(0, start - 1)).split(':');
    const isList = host.includes(',');
    return {
      host: decode(isList && port ? `${host}:${port}` : host) || undefined,
      port: isList ? undefined : port,
      user: decode(user) || undefined,
      password: decode(password.join(':')) || undefined,
      database: decode(database) || undefined,
      params: queryParams(query, query.includes('@')),
    };
  }
  throw invalid(
    'The URL is not of the form scheme://user:password@host:port/database?option=value. Check the host, the port and the options.',
  );
}

const PAIR = /\s*([^=;]+?)\s*=\s*(?:"((?:[^"]|"")*)"|'((?:[^']|'')*)'|\{((?:[^}]|\}\})*)\}|([^;]*?))\s*(?:;[\s;]*|$)/y;

/** Reads `key=value;key=value`, with the quotes of ADO.NET and the braces of ODBC and JDBC. */
export function semicolonParams(text: string): Params {
  const pairs = scan(
    text.replace(/^[\s;]+/, ''),
    PAIR,
    'key=value pairs between semicolons. Quote a value that holds one',
  );
  return new Params(
    pairs.map(([, key = '', double, single, braced, bare]) => {
      const quoted = double?.replaceAll('""', '"') ?? single?.replaceAll("''", "'") ?? braced?.replaceAll('}}', '}');
      return [key, quoted ?? bare ?? '', quoted !== undefined] as const;
    }),
  );
}

const KEYWORD = /\s*(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|((?:[^\s\\]|\\.)*))(?:\s+|$)/y;

/** Reads libpq's `host=db dbname=shop`. */
export function keywordParams(text: string): Params {
  const pairs = scan(text, KEYWORD, "key=value pairs between spaces. Put a value that holds one in 'quotes'");
  return new Params(
    pairs.map(
      ([, key = '', quoted, bare]) =>
        [key, (quoted ?? bare ?? '').replace(/\\(.)/g, '$1'), quoted !== undefined] as const,
    ),
  );
}

function scan(text: string, pattern: RegExp, form: string): RegExpExecArray[] {
  const matches: RegExpExecArray[] = [];
  for (pattern.lastIndex = 0; pattern.lastIndex < text.length; ) {
    const match = pattern.exec(text);
    if (!match) throw invalid(`The connection string is not made of ${form}.`);
    matches.push(match);
  }
  return matches;
}

/** `host\instance:port;key=value`, as JDBC and Prisma write it. Undefined for the usual form of URL. */
export function splitSqlServerJdbc(text: string): Address | undefined {
  const [, host, port, rest] = /^((?:\[[\da-f:.]+\]|[\w.-]*)(?:\\[\w$-]+)?)(?::(\d+))?(?:;(.*)|$)/is.exec(text) ?? [];
  // In user:1;x=y@host it is a password that looks like a port and an option.
  const isCredentials = rest?.includes('@') && !/(^|;)\s*(user|username|password)\s*=/i.test(rest);
  return host === undefined || isCredentials ? undefined : { host, port, params: semicolonParams(rest ?? '') };
}
