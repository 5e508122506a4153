import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

interface Link {
  client: Socket;
  server: Socket;
  silent: boolean;
  /** Runs in place of passing on the server's next bytes. */
  intercept?: () => void;
}

/** Stands between a client and one of our own servers, on loopback, and misbehaves to order. */
export class TcpProxy {
  /** Each is a burst from a client that follows an answer, or opens a connection. */
  roundTrips = 0;
  /** When each connection was made, refused ones too. */
  readonly connectedAt: number[] = [];
  /** Added to each round trip. */
  delayMs = 0;
  refusing = false;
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
    const link: Link = { client: client.setNoDelay(), server, silent: false };
    this.#links.add(link);
    let answered = true;
    client.on('data', (bytes) => {
      if (link.silent) return;
      if (answered) this.roundTrips++;
      answered = false;
      if (this.#trap?.pattern.test(bytes.toString('latin1'))) {
        this.#trap.spring(link);
        this.#trap = undefined;
      }
      if (this.delayMs > 0) setTimeout(() => server.write(bytes), this.delayMs);
      else server.write(bytes);
    });
    server.on('data', (bytes) => {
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
