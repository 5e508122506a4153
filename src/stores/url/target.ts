import type { DialectName } from '../sql/dialect.js';
import type { Params } from './params.js';

/** What a connection string says besides the driver's options. */
export interface Origin {
  /** Names the database in messages, and so holds no secret. */
  label?: string;
  /** Where a table with no schema of its own lies. */
  schema?: string;
  /** Use TLS if the server offers it. */
  tlsIsOptional?: boolean;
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
