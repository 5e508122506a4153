import { isIP, type Socket } from 'node:net';
import type { config } from 'mssql';
import type { Attempt } from '../frame-store.js';
import { codeOf, withOptions } from '../sql/driver.js';
import { connectorUntil } from './connector.js';

interface ServerError {
  number: number;
  message: string;
}

/** What we use of a connection of tedious, the driver under `mssql`. */
interface Tds {
  socket?: Socket;
  on(event: 'end', listener: () => void): unknown;
  on(event: 'errorMessage', listener: (error: ServerError) => void): unknown;
}

/**
 * Makes a pool of `mssql`, which offers no single connections, stand for one. Left alone, the pool would replace a
 * dead connection unseen, with old credentials, and perhaps by one to a server that nobody has checked.
 */
export class Link {
  alive = true;
  /** For `new ConnectionPool()`. */
  readonly config: config;
  readonly #cutting = new AbortController();
  #current: Tds | undefined;
  #errors: ServerError[] = [];

  constructor(given: config, attempt: Attempt) {
    this.config = withOptions<config>(given, {
      // So the connection is neither reaped nor replaced, and no SELECT 1 goes before each request.
      pool: { min: 1, max: 1, validate: () => true } as config['pool'],
      connectionTimeout: attempt.timeoutMs,
      // The attempt's own time limit ends a request, and the allocator does the retrying.
      requestTimeout: 0,
      stream: false,
      parseJSON: false,
      options: {
        ...given.options,
        ...serverNameFor(given),
        connector:
          given.options?.connector ??
          (connectorUntil(this.#cutting.signal, given.options?.multiSubnetFailover === true) as never),
        enableImplicitTransactions: false,
        maxRetriesOnTransientErrors: 0,
      },
      beforeConnect: (connection) => {
        this.#watch(connection as unknown as Tds);
        given.beforeConnect?.(connection);
      },
    });
  }

  /** The driver reports only the last error of a failed login, and not its number. */
  explained(error: unknown): unknown {
    if (codeOf(error) !== 'ELOGIN' || this.#errors.length === 0) return error;
    const message = this.#errors.map((each) => each.message).join(' ');
    return Object.assign(error as Error, { message, number: this.#errors[0]?.number });
  }

  /** Cancelling a request would wait for the server to agree, and keep the process alive while it is silent. */
  cut(): void {
    this.alive = false;
    this.#cutting.abort();
    this.#current?.socket?.on('error', () => {}).destroy(new Error('The connection was given up.'));
  }

  /** The pool makes a trial connection before the one that it keeps. */
  #watch(connection: Tds): void {
    const isKept = this.#current !== undefined;
    this.#current = connection;
    this.#errors = [];
    connection.on('errorMessage', (error) => this.#errors.push(error));
    connection.on('end', () => {
      if (isKept) this.alive = false;
    });
  }
}

/**
 * The driver gives Node an IP address as the TLS server name, which Node warns of or refuses. With a dot at its
 * end it passes as a name, and Node still checks the certificate against the address.
 */
export function serverNameFor({ server, options = {} }: config): { serverName?: string } {
  const isNamed = 'serverName' in options && options.serverName;
  const [host = ''] = String(server).split('\\');
  return isIP(host) && !isNamed && options.encrypt !== 'strict' ? { serverName: `${host}.` } : {};
}
