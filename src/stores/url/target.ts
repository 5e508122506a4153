import type { DialectName } from '../sql/dialect.js';
import type { Params } from './params.js';

/** What a connection string says besides the driver's options. */
export interface Origin {
  /** Names the database in messages, and so holds no secret. */
  label?: string;
  /** Where a table with no schema of its own lies. */
  schema?: string;
  /** The driver's `ssl`, to be used if the server offers TLS. */
  preferredTls?: object;
  /** Refuse a PostgreSQL login that is not bound to the TLS channel. */
  needsChannelBinding?: boolean;
  /** Two or more, of which the primary is to be found. The driver's options name the first. */
  hosts?: Host[];
}

export interface Host {
  host: string;
  port: number;
}

export interface ServerTarget {
  dialect: Exclude<DialectName, 'sqlite'>;
  /** The driver's own options. */
  connection: Record<string, unknown>;
  origin: Origin;
}

export type SqlTarget = ServerTarget | { dialect: 'sqlite'; path: string };
export type Target = SqlTarget | { dialect: 'http'; urls: string[] };

/** A connection string taken apart, whatever its syntax. */
export interface Address {
  /** May be a list, whose entries carry their own ports. */
  host?: string;
  port?: string;
  user?: string;
  password?: string;
  database?: string;
  params: Params;
}

export function labelFor(title: string, place: string, database?: string): string {
  return `${title} at ${place}${database ? `/${database}` : ''}`.replace(/\p{Cc}/gu, '?');
}
