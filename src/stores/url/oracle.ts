import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { invalid } from '../../errors.js';
import { TITLES } from '../sql/titles.js';
import { checkOneHost, checkPort } from './hosts.js';
import type { Params } from './params.js';
import { queryParams } from './syntax.js';
import { type Address, labelFor, type ServerTarget } from './target.js';

const UNSUPPORTED = 'DBAPrivilege ProxyUserId ProxyPassword';
const EASY_CONNECT =
  /^(?:(tcps?):)?(?:\/\/)?(\[[\da-f:.]+\]|[\w.-]+)(?::(\d+))?(?:\/([\w.$#-]+(?::\w+)?(?:\/[\w$#-]+)?)|:([\w$#]+))?$/i;
/** The parameters of Easy Connect that the driver reads from the string itself. */
const PASSED_ON = [
  'ssl_server_dn_match',
  'ssl_server_cert_dn',
  'retry_count',
  'retry_delay',
  'expire_time',
  'sdu',
  'https_proxy',
  'https_proxy_port',
];

/** `user/password@where`, as SQL*Plus takes it. */
export function isEasyConnect(text: string): boolean {
  return /^[a-z][\w$#]*\/.+@./is.test(text);
}

/** `user/password@where` or `@where`, with Easy Connect, `host:port:SID`, a descriptor or an alias as the place. */
export function oracleNativeTarget(text: string): ServerTarget {
  const match = /^(?:([^/@]+)\/(?:"([^"]*)"|(.*)))?@([^@?]+)(?:\?(.*))?$/s.exec(text);
  if (!match) throw invalid('The Oracle connection string is not of the form user/password@host:port/service.');
  const [, user, quoted, bare, place = '', query = ''] = match;
  return targetAt(place, { user, password: quoted ?? bare, params: queryParams(query, query.includes('@')) });
}

export function oracleAdoTarget(params: Params): ServerTarget {
  return targetAt(params.take('Data Source') ?? '', { params });
}

export function oracleUrlTarget({ host = 'localhost', port = '1521', database, ...address }: Address): ServerTarget {
  const { params } = address;
  const service = params.take('service_name', database);
  const sid = params.take('sid');
  if ((service === undefined) === (sid === undefined)) {
    throw invalid('The Oracle URL needs either a service, as in oracle://user:password@host:1521/FREEPDB1, or ?sid=.');
  }
  const secure = params.takeBoolean('ssl') || params.takeChoice('protocol', { tcp: false, tcps: true });
  const place = `${checkOneHost(host, 'Write them in a (DESCRIPTION=...), or name the SCAN address.')}:${port}${service ? `/${service}` : `:${sid}`}`;
  return targetAt(`${secure ? 'tcps://' : ''}${place}`, address);
}

function targetAt(place: string, { params, ...address }: Address): ServerTarget {
  const passedOn = PASSED_ON.flatMap((key) => (params.has(key) ? [`${key}=${params.take(key)}`] : []));
  const { connectString, shown } = describe(place.trim(), passedOn);
  const configDir = params.take('TNS_ADMIN');
  // An Autonomous Database's wallet is unzipped beside its tnsnames.ora, where JDBC looks for it by itself.
  const walletBeside = configDir && existsSync(join(configDir, 'ewallet.pem')) ? configDir : undefined;
  const connection = {
    connectString,
    user: params.take(['user', 'user id'], address.user),
    password: params.take('password', address.password),
    walletLocation: params.take(['wallet_location', 'my_wallet_directory']) ?? walletBeside,
    walletPassword: params.take('wallet_password'),
    configDir,
  };
  params.finish('transport_connect_timeout StatementCacheSize ValidateConnection', UNSUPPORTED);
  if (!connection.user || !connection.password) {
    throw invalid(
      'The Oracle connection string has no user or no password. Put user/password@ in front of the address.',
    );
  }
  return { dialect: 'oracle', connection, origin: { label: labelFor(TITLES.oracle, shown) } };
}

function describe(place: string, passedOn: string[]): { connectString: string; shown: string } {
  const [, protocol = 'tcp', host, port, , sid] = EASY_CONNECT.exec(place) ?? [];
  const isDescriptor = /^\(\s*description/i.test(place);
  if (!host && !isDescriptor) {
    throw invalid(
      'The Oracle address must be host:port/service, host:port:SID, an alias, or a (DESCRIPTION=...), which also serves for several hosts.',
    );
  }
  checkPort(port);
  if (!isDescriptor && !sid)
    return { connectString: passedOn.length > 0 ? `${place}?${passedOn.join('&')}` : place, shown: place };
  if (passedOn.length > 0)
    throw invalid(`With a SID or a descriptor, "${passedOn[0]?.split('=')[0]}" belongs in a (DESCRIPTION=...).`);
  if (isDescriptor)
    return { connectString: place, shown: /host\s*=\s*([\w.:-]+)/i.exec(place)?.[1] ?? 'its descriptor' };
  // Easy Connect has no way to name a SID.
  const address = `(ADDRESS=(PROTOCOL=${protocol.toUpperCase()})(HOST=${host?.replace(/[[\]]/g, '')})(PORT=${port ?? 1521}))`;
  return { connectString: `(DESCRIPTION=${address}(CONNECT_DATA=(SID=${sid})))`, shown: place };
}
