import { hash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { invalid } from '../errors.js';
import { TOKEN_PATTERN } from '../stores/http/protocol.js';
import { Problem } from './problems.js';

export type Role = 'anyone' | 'drawer' | 'admin';

export interface Tokens {
  drawer: string[];
  admin: string[];
}

const LOOPBACK = String.raw`localhost|127\.\d{1,3}\.\d{1,3}\.\d{1,3}`;
const LOOPBACK_ADDRESS = new RegExp(`^(?:${LOOPBACK}|::1)$`, 'i');
const LOOPBACK_HOST_HEADER = new RegExp(String.raw`^(?:${LOOPBACK}|\[::1\])(?::\d+)?$`, 'i');

/** Digests have one length, so comparing them tells nothing of a token's. */
function digest(token: string): Buffer {
  return hash('sha256', token, 'buffer');
}

function matchesAny(presented: Buffer, digests: Buffer[]): boolean {
  return digests.reduce((found, known) => timingSafeEqual(presented, known) || found, false);
}

/** Its time depends on the length of what was presented, and on nothing else. */
function isSameText(presented: string, known: string): boolean {
  let difference = presented.length ^ known.length;
  for (let index = 0; index < presented.length; index++) {
    difference |= presented.charCodeAt(index) ^ known.charCodeAt(index % known.length);
  }
  return difference === 0;
}

/** Decides who may do what. With no token, being on this machine, and not being a web page, is the credential. */
export class Access {
  readonly isOpen: boolean;
  readonly #drawers: Buffer[];
  readonly #admins: Buffer[];
  /** The header with which each connection was last let in. */
  readonly #admitted = new WeakMap<object, string>();

  constructor({ drawer, admin }: Tokens, host: string) {
    if (![...drawer, ...admin].every((token) => TOKEN_PATTERN.test(token))) {
      throw invalid('A token must be 1 to 1,024 visible ASCII characters. Separate several with commas.');
    }
    this.isOpen = drawer.length + admin.length === 0;
    if (this.isOpen && !LOOPBACK_ADDRESS.test(host)) {
      throw invalid('With no token the service binds only to loopback. Set IDFRAME_TOKEN, or leave out --host.');
    }
    this.#drawers = drawer.map(digest);
    this.#admins = admin.map(digest);
  }

  /**
   * `refusal` for the busiest route, which hashes a connection's token only once. A proxy sends many clients' requests
   * over one connection, so the comparison with the remembered header takes constant time too.
   */
  letsDraw({ headers, socket }: IncomingMessage): boolean {
    const presented = headers.authorization;
    const known = this.#admitted.get(socket);
    if (known !== undefined && presented !== undefined && isSameText(presented, known)) return true;
    if (this.refusal(headers, 'drawer')) return false;
    if (!this.isOpen && presented !== undefined) this.#admitted.set(socket, presented);
    return true;
  }

  /** Why the request may not go on, if it may not. */
  refusal(headers: IncomingHttpHeaders, needed: Role): Problem | undefined {
    if (this.isOpen) return refuseWebPages(headers);
    if (needed === 'anyone') return undefined;
    const presented = digest(/^bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? '');
    const [isAdmin, isDrawer] = [matchesAny(presented, this.#admins), matchesAny(presented, this.#drawers)];
    if (isAdmin || (isDrawer && needed === 'drawer')) return undefined;
    if (isDrawer) return new Problem(403, 'UNAUTHORIZED', 'This needs the admin token, IDFRAME_ADMIN_TOKEN.');
    return new Problem(401, 'UNAUTHORIZED', 'The token is missing or wrong. Send "Authorization: Bearer TOKEN".');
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
