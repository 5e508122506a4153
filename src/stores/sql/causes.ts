import type { ErrorCode } from '../../errors.js';
import type { DialectName, Fault } from './dialect.js';

export interface Meaning {
  code: ErrorCode;
  what: string;
  cure: string;
}

/** A cause that shares its error code with others, and that only the message gives away. */
interface Cause extends Partial<Meaning> {
  faults: Fault[];
  text: RegExp;
  /** A mistake on the first connection, but an outage on a later one. */
  mayPass?: boolean;
}

const OWN_POOL = "Give idframe a pool of its own, under another user or database name, or the server's direct address.";

export const POOLER_SILENCE = `A pooler such as PgBouncer is between, and most likely has no server connection free: transactions that wait for an ID can hold them all. ${OWN_POOL}`;

const CAUSES: Cause[] = [
  {
    // pg_dump adds keys last, and a row made before that would be there twice.
    faults: ['busy'],
    text: /ON CONFLICT/,
    what: 'has a table of counters with no key, as during a restore',
    cure: 'If this lasts, add PRIMARY KEY (name) to it.',
  },
  {
    faults: ['login'],
    text: /must SET PASSWORD|must reset your password|password (of the account )?(has expired|must be changed)/i,
    cure: 'Set a new password for the account.',
  },
  { faults: ['login'], text: /valid client certificate/, cure: 'Give one with sslcert=FILE and sslkey=FILE.' },
  {
    faults: ['denied'],
    text: /denied for schema/,
    cure: 'Grant USAGE on that schema, and CREATE if idframe is to make its table.',
  },
  { faults: ['denied'], text: /denied for database/, cure: 'Grant CONNECT on that database.' },
  {
    faults: ['rejected'],
    text: /unsupported startup parameter/,
    cure: 'A pooler takes no "options" in the URL. Name a schema with ?schema=.',
  },
  {
    faults: ['lost'],
    text: /before secure TLS/,
    cure: 'Check the host and port. If the URL has sslnegotiation=direct, remove it: that needs PostgreSQL 17 with TLS on.',
  },
  {
    faults: ['login'],
    text: /pg_hba\.conf.*(no encryption|SSL off)/,
    what: 'admits no such connection without TLS',
    cure: 'Use sslmode=require. If the server has no TLS, add a line for this address, user and database to pg_hba.conf.',
  },
  {
    faults: ['login'],
    text: /pg_hba\.conf/,
    what: 'admits no such connection',
    cure: "Allow this address, user and database in pg_hba.conf, or in the provider's list of allowed addresses.",
  },
  {
    faults: ['login', 'lost', 'rejected'],
    text: /insecure transport|connection is insecure|\b(SSL|TLS)( connection is)? required|must use SSL/i,
    code: 'UNAUTHORIZED',
    what: 'requires TLS',
    cure: "Use sslmode=require in the URL, or the driver's ssl option.",
  },
  {
    faults: ['login', 'lost'],
    text: /allowPublicKeyRetrieval/,
    code: 'UNAUTHORIZED',
    what: 'takes this password only over TLS, or under its RSA key',
    cure: 'Turn TLS on, or add serverRSAPublicKeyFile=FILE to the URL; on a network that you trust, allowPublicKeyRetrieval=true will do.',
  },
  {
    faults: ['login'],
    text: /Cannot open database/,
    what: 'cannot open the database',
    cure: 'Check its name, that it is online, and that the login has a user in it.',
    mayPass: true,
  },
  {
    faults: ['login'],
    text: /Client with IP address/,
    what: 'does not admit this address',
    cure: "Add it to the server's firewall rules.",
  },
  {
    faults: ['denied'],
    text: /row-level security/,
    what: 'hides rows from this account, so that the largest key or a counter could be missed',
    cure: "Use an account with BYPASSRLS, or the table's owner unless the table has FORCE ROW LEVEL SECURITY.",
  },
  {
    faults: ['missing-table'],
    text: /ORA-00942/,
    what: 'has no such table, or the account has no right on it',
    cure: 'Name the table with its owner, and grant SELECT and UPDATE on it; see "idframe sql".',
  },
  {
    faults: ['missing-routine'],
    text: /PLS-00201/,
    what: 'has no such routine, or the account may not run it',
    cure: 'Have the scripts from "idframe sql" run, grant idframe_caller, and name the table with its owner.',
  },
  {
    faults: ['lost'],
    text: /query_wait_timeout|MaxClientsInSessionMode/i,
    what: 'is behind a pooler that has no connection free',
    cure: OWN_POOL,
  },
  {
    // This limit covers all of its pools.
    faults: ['lost'],
    text: /max_client_conn|Max ?client/i,
    what: 'is behind a pooler that takes no more clients',
    cure: "Raise its max_client_conn, shrink the applications' pools, or give idframe the server's direct address.",
  },
  {
    faults: ['lost'],
    text: /too many (clients|connections)|connection slots are reserved|max_user_connections/i,
    what: 'has no connection free',
    cure: "Shrink the applications' pools, or raise the server's limit. An allocator needs up to eight.",
  },
];

export function causeOf(fault: Fault, message: string): Cause | undefined {
  return CAUSES.find(({ faults, text }) => faults.includes(fault) && text.test(message));
}

interface TlsCures {
  absent: string;
  otherName: string;
  untrusted: string;
}

const TLS_CURES: Partial<Record<DialectName, TlsCures>> = {
  postgres: {
    absent: 'Turn TLS on at the server, or use sslmode=prefer.',
    otherName: 'Connect by the name in the certificate, or use sslmode=verify-ca, which checks only its CA.',
    untrusted:
      "Give the server's CA with sslrootcert=FILE. To encrypt without checking, give sslmode=require and no CA.",
  },
  mysql: {
    absent: 'Turn TLS on at the server, or use sslMode=PREFERRED.',
    otherName: 'Connect by the name in the certificate, or use sslMode=VERIFY_CA, which checks only its CA.',
    untrusted: "Give the server's CA with ssl-ca=FILE. To encrypt without checking, give sslMode=REQUIRED and no CA.",
  },
  mssql: {
    absent: 'Check the port, and the option encrypt.',
    otherName: 'Connect by the name in the certificate, or give that name as hostNameInCertificate.',
    untrusted:
      "Add the server's CA to NODE_EXTRA_CA_CERTS. To encrypt without checking, use trustServerCertificate=true.",
  },
};

/** Undefined for a failure that has nothing to do with TLS. */
export function tlsCure(dialect: DialectName, message: string): string | undefined {
  const cures = TLS_CURES[dialect];
  const usual = 'Check the TLS options and the CA certificate.';
  if (/does not support (SSL|secure connection)|wrong version number/i.test(message)) return cures?.absent ?? usual;
  if (/bad decrypt|mac verify failure/i.test(message)) return "Give the password of the client's key with sslpassword.";
  if (/key values mismatch/i.test(message)) return 'Give a client certificate and a key that belong together.';
  if (/alert unknown ca/i.test(message)) return 'Give a client certificate from a CA that the server trusts.';
  if (/does not match certificate's altnames/.test(message)) return cures?.otherName ?? usual;
  if (/alert|NJS-50[5-8]/.test(message) && /certificate|NJS/i.test(message)) return usual;
  return /certificate/i.test(message) ? (cures?.untrusted ?? usual) : undefined;
}
