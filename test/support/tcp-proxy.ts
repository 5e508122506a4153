import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

interface Link {
  client: Socket;
  server: Socket;
  silent: boolean;
  /** Runs in place of passing on the server's next bytes. */
  intercept?: () => void;
}

const POSTGRES_TLS_REQUEST = Buffer.from('0000000804d2162f', 'hex');

/** Clears the flag with which a MySQL server's greeting offers TLS. Other bytes are left as they are. */
function hideTlsOffer(bytes: Buffer): void {
  const isGreeting = bytes.length > 40 && bytes.readUInt32LE(0) === bytes.length - 4 && bytes[4] === 10;
  const flags = bytes.indexOf(0, 5) + 14;
  if (isGreeting) bytes.writeUInt16LE(bytes.readUInt16LE(flags) & ~0x800, flags);
}

/**
 * Stands between a client and one of our own servers, on loopback, and misbehaves to order. Through it
 * PostgreSQL and MySQL seem to have no TLS, so that it can read what passes.
 */
export class TcpProxy {
  /** Each is a burst from a client that follows an answer, or opens a connection. */
  roundTrips = 0;
  /** When each connection was made, refused ones too. */
  readonly connectedAt: number[] = [];
  /** Added to each round trip. */
  delayMs = 0;
  refusing = false;
  /** New connections are accepted, and carry nothing. */
  deaf = false;
  targetPort: number;
  readonly #links = new Set<Link>();
  readonly #listener = createServer((client) => this.#accept(client));
  #trap: { pattern: RegExp; spring: (link: Link) => void } | undefined;

  private constructor(targetPort: number) {
    this.targetPort = targetPort;
  }

  static async to(targetPort: number): Promise<TcpProxy> {
    const proxy = new TcpProxy(targetPort);
    await once(proxy.#listener.listen(0, '127.0.0.1'), 'listening');
    return proxy;
  }

  get port(): number {
    return (this.#listener.address() as AddressInfo).port;
  }

  get openConnections(): number {
    return this.#links.size;
  }

  through(url: string): string {
    return Object.assign(new URL(url), { hostname: '127.0.0.1', port: this.port }).href;
  }

  /** Lets the next matching request through, and resolves when its answer comes, which is then lost. */
  loseAnswerTo(pattern: RegExp, then: 'cut' | 'silence'): Promise<void> {
    return new Promise((resolve) => {
      const spring = (link: Link): void => {
        link.intercept = () => {
          link.silent = true;
          if (then === 'cut') link.client.destroy();
          resolve();
        };
      };
      this.#trap = { pattern, spring };
    });
  }

  /** The open connections stay open, and carry nothing any more. */
  silence(): void {
    for (const link of this.#links) link.silent = true;
  }

  cut(): void {
    for (const { client } of this.#links) client.destroy();
  }

  async close(): Promise<void> {
    this.cut();
    await once(this.#listener.close(), 'close');
  }

  #accept(client: Socket): void {
    this.connectedAt.push(performance.now());
    if (this.refusing) {
      client.destroy();
      return;
    }
    const server = connect({ port: this.targetPort, host: '127.0.0.1', noDelay: true });
    const link: Link = { client: client.setNoDelay(), server, silent: this.deaf };
    this.#links.add(link);
    let answered = true;
    client.on('data', (bytes) => {
      if (link.silent) return;
      if (answered) this.roundTrips++;
      answered = false;
      if (bytes.equals(POSTGRES_TLS_REQUEST)) {
        answered = true;
        setTimeout(() => client.write('N'), this.delayMs);
        return;
      }
      if (this.#trap?.pattern.test(bytes.toString('latin1'))) {
        this.#trap.spring(link);
        this.#trap = undefined;
      }
      if (this.delayMs > 0) setTimeout(() => server.write(bytes), this.delayMs);
      else server.write(bytes);
    });
    server.once('data', hideTlsOffer).on('data', (bytes) => {
      answered = true;
      link.intercept?.();
      if (!link.silent) client.write(bytes);
    });
    client.on('error', () => {});
    client.on('close', () => {
      this.#links.delete(link);
      server.destroy();
    });
    server.on('error', () => {}).on('close', () => link.silent || client.end());
  }
}
