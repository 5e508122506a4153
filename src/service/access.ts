import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { invalid } from '../errors.js';
import { TOKEN_PATTERN } from '../stores/http/protocol.js';
import { Problem } from './problems.js';
import { RateLimit, Token } from './token.js';
import { digestOf, type TokenEntry } from './token-list.js';

/** Those of the two variables. */
export interface Tokens {
  drawer: string[];
  admin: string[];
}

const ANYONE = new Token('anonymous', 'admin');
const LOOPBACK = String.raw`localhost|127\.\d{1,3}\.\d{1,3}\.\d{1,3}`;
const LOOPBACK_ADDRESS = new RegExp(`^(?:${LOOPBACK}|::1)$`, 'i');
const LOOPBACK_HOST_HEADER = new RegExp(String.raw`^(?:${LOOPBACK}|\[::1\])(?::\d+)?$`, 'i');

/** Its time depends on the length of what was presented, and on nothing else. */
function isSameText(presented: string, known: string): boolean {
  let difference = presented.length ^ known.length;
  // A text of another length is compared with itself, which takes as long.
  const other = difference === 0 ? known : presented;
  for (let index = 0; index < presented.length; index++)
    difference |= presented.charCodeAt(index) ^ other.charCodeAt(index);
  return difference === 0;
}

/** Finds a request's token. With none set, being on this machine, and not being a web page, is the credential. */
export class Access {
  readonly isOpen: boolean;
  readonly #variables: Map<string, Token>;
  /** By digest. */
  #tokens = new Map<string, Token>();
  /** By name, so that neither a new file nor a rotated token starts with a full minute. */
  #rates = new Map<string, RateLimit>();
  /** The header with which each connection last drew. */
  #drawers = new WeakMap<object, { header: string; token: Token }>();

  /** `listed` come from the file of tokens, if there is one. */
  constructor({ drawer, admin }: Tokens, host: string, listed?: TokenEntry[]) {
    if (![...drawer, ...admin].every((token) => TOKEN_PATTERN.test(token))) {
      throw invalid('A token must be 1 to 1,024 visible ASCII characters. Separate several with commas.');
    }
    this.isOpen = drawer.length + admin.length === 0 && !listed;
    if (this.isOpen && !LOOPBACK_ADDRESS.test(host)) {
      throw invalid('With no token the service binds only to loopback. Set IDFRAME_TOKEN, or leave out --host.');
    }
    this.#variables = new Map([
      ...drawer.map((token) => [digestOf(token), new Token('IDFRAME_TOKEN', 'draw')] as const),
      ...admin.map((token) => [digestOf(token), new Token('IDFRAME_ADMIN_TOKEN', 'admin')] as const),
    ]);
    this.replaceListed(listed ?? []);
  }

  get size(): number {
    return this.#tokens.size;
  }

  /** All of them, or none. */
  replaceListed(entries: TokenEntry[]): void {
    const tokens = new Map(this.#variables);
    const rates = new Map<string, RateLimit>();
    const limits = new Map<string, number | undefined>();
    for (const { name, digest, may, names, idsPerMinute, line } of entries) {
      const broken = (fault: string): Error => invalid(`The file of tokens is broken at line ${line}: ${fault}.`);
      if (tokens.has(digest)) throw broken('an earlier entry, IDFRAME_TOKEN or IDFRAME_ADMIN_TOKEN has the same token');
      if (limits.has(name) && limits.get(name) !== idsPerMinute)
        throw broken('entries of one name share one rate, and so need the same "idsPerMinute"');
      limits.set(name, idsPerMinute);
      if (idsPerMinute && !rates.has(name)) rates.set(name, this.#rates.get(name) ?? new RateLimit(idsPerMinute));
      tokens.set(digest, new Token(name, may, names, rates.get(name)));
    }
    for (const [name, rate] of rates) rate.perMinute = limits.get(name) ?? rate.perMinute;
    [this.#tokens, this.#rates, this.#drawers] = [tokens, rates, new WeakMap()];
  }

  /** The request's token, or why it has none. */
  identify(headers: IncomingHttpHeaders): Token | Problem {
    if (this.isOpen) return refuseWebPages(headers) ?? ANYONE;
    const presented = /^bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
    return (
      (presented && this.#tokens.get(digestOf(presented))) ||
      new Problem(
        401,
        'UNAUTHORIZED',
        'The token is missing or wrong. Send "Authorization: Bearer TOKEN". The command takes it from IDFRAME_TOKEN, and the library from its option token.',
      )
    );
  }

  /**
   * The token if it may draw, for the busiest route, which hashes a connection's token only once. A proxy sends many
   * clients' requests over one connection, so the comparison with the remembered header takes constant time too.
   */
  drawerOf({ headers, socket }: IncomingMessage): Token | undefined {
    const header = headers.authorization;
    const known = this.#drawers.get(socket);
    if (known !== undefined && header !== undefined && isSameText(header, known.header)) return known.token;
    const token = this.identify(headers);
    if (token instanceof Problem || !token.may('draw')) return undefined;
    if (!this.isOpen && header !== undefined) this.#drawers.set(socket, { header, token });
    return token;
  }
}

/** A page can reach loopback by a cross-site request, or under a name of its own that it has pointed there. */
function refuseWebPages(headers: IncomingHttpHeaders): Problem | undefined {
  const { host = '', origin, referer, 'sec-fetch-site': site } = headers;
  if (!LOOPBACK_HOST_HEADER.test(host)) {
    return new Problem(
      403,
      'UNAUTHORIZED',
      'With no token, Host must be localhost or a loopback address. Set IDFRAME_TOKEN to allow others.',
    );
  }
  const isForeign =
    (site !== undefined && site !== 'same-origin' && site !== 'none') ||
    (origin !== undefined && origin !== `http://${host}`) ||
    (referer !== undefined && !referer.startsWith(`http://${host}/`));
  return isForeign
    ? new Problem(403, 'UNAUTHORIZED', 'Requests from other sites are refused. Open the address directly.')
    : undefined;
}
