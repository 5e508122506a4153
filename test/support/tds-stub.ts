import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

export type TdsError = [number: number, severity: number, message: string];

const PRELOGIN = 0x12;
export const LOGIN = 0x10;
export const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const NO_ENCRYPTION = hex('00 000b 0006 01 0011 0001 ff 100000000000 02');
const COLLATION = hex('e3 0800 07 05 0904d00034 00');
const LOGIN_ACK = hex('ad 0a00 01 74000004 00 10000000');
export const DONE = hex('fd 0000 0000 0000000000000000');
export const LOGGED_IN = Buffer.concat([COLLATION, LOGIN_ACK, DONE]);
export const FAILED = hex('fd 0200 0000 0000000000000000');

export function errorToken([number, severity, message]: TdsError) {
  const head = hex('aa 0000 00000000 01 00 0000');
  const token = Buffer.concat([head, Buffer.from(message, 'utf16le'), hex('00 00 01000000')]);
  token.writeUInt16LE(token.length - 3, 1);
  token.writeUInt32LE(number, 3);
  token.writeUInt8(severity, 8);
  token.writeUInt16LE(message.length, 9);
  return token;
}

/**
 * Speaks just enough of SQL Server's protocol for the real driver to log in, and to throw what it really throws.
 * It runs no SQL: every request ends with no rows, or with the errors that the test chooses.
 */
export async function tdsStub() {
  const stub = {
    url: '',
    port: 0,
    logins: 0,
    requests: [] as string[],
    onLogin: (): TdsError[] | 'silence' => [],
    onRequest: (_text: string): TdsError[] | 'silence' => [],
    cut: () => server.cut(),
  };

  function answer(type: number, body: Buffer) {
    // The statement may start at an odd byte.
    const text = `${body.toString('utf16le')} ${body.subarray(1).toString('utf16le')}`;
    const isOurs = text.includes('LOCK_TIMEOUT');
    if (type === LOGIN) stub.logins++;
    else if (isOurs || text.includes('SELECT 1;')) stub.requests.push(text);
    const errors = type === LOGIN ? stub.onLogin() : isOurs ? stub.onRequest(text) : [];
    if (errors === 'silence') return undefined;
    if (errors.length > 0) return Buffer.concat([...errors.map(errorToken), FAILED]);
    return type === LOGIN ? LOGGED_IN : DONE;
  }

  const server = await tdsServer(answer);
  return Object.assign(stub, { port: server.port, url: server.url });
}

/** Listens on loopback until the test ends. `answer` gives the tokens for each message, or none to fall silent. */
export async function tdsServer(answer: (type: number, body: Buffer) => Buffer | undefined) {
  const sockets = new Set<Socket>();
  const cut = () => {
    for (const socket of sockets) socket.destroy();
  };
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket.on('error', () => {}));
    let [unread, message] = [Buffer.alloc(0), Buffer.alloc(0)];
    let isSilent = false;
    socket.on('data', (bytes) => {
      unread = Buffer.concat([unread, bytes]);
      while (!isSilent && unread.length >= 8 && unread.length >= unread.readUInt16BE(2)) {
        const packet = unread.subarray(0, unread.readUInt16BE(2));
        unread = unread.subarray(packet.length);
        message = Buffer.concat([message, packet.subarray(8)]);
        if (!(packet[1] & 1)) continue;
        const tokens = packet[0] === PRELOGIN ? NO_ENCRYPTION : answer(packet[0], message);
        message = Buffer.alloc(0);
        isSilent = !tokens;
        if (!tokens) return;
        const reply = Buffer.concat([hex('04 01 0000 0000 01 00'), tokens]);
        reply.writeUInt16BE(reply.length, 2);
        socket.write(reply);
      }
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    cut();
    server.close();
  });
  const { port } = server.address() as AddressInfo;
  return { port, url: `mssql://app:s3cret@127.0.0.1:${port}/shop?encrypt=false`, cut };
}
