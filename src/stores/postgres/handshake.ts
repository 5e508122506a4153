import type { Client, Connection } from 'pg';
import { IdframeError } from '../../errors.js';

interface Internals {
  connect(...place: unknown[]): void;
  attachListeners?(stream: Connection['stream']): void;
}

/**
 * Where the server declines TLS, pg hangs up. This carries on over the same socket, as libpq does. Should pg's
 * inner workings change, it hangs up as before, and the caller connects again without TLS.
 */
export function carryOnWithoutTls(client: Client): void {
  const connection = client.connection as Connection & Internals;
  const { connect, attachListeners } = connection;
  if (!attachListeners) return;
  connection.connect = (...place: unknown[]): void => {
    connect.apply(connection, place);
    const { stream } = connection;
    const [readAnswer, ...others] = stream.listeners('data');
    // pg's socket for Cloudflare is no Node stream, and reads nothing after that answer.
    if (!readAnswer || others.length > 0 || !('read' in stream)) return;
    stream.removeAllListeners('data').once('data', (answer: Buffer) => {
      if (answer.toString() !== 'N') return readAnswer.call(stream, answer);
      attachListeners.call(connection, stream);
      // What pg waits for before it sends its start-up message.
      connection.emit('sslconnect');
    });
  };
}

/** pg binds the login to the TLS channel where it can, but takes any other login too, and would send the password. */
export function insistOnChannelBinding({ connection }: Client, label: string): void {
  let isBound = false;
  const refuse = (reason: string): void => {
    const message = `${label} ${reason}, but the URL has channel_binding=require. Use TLS and scram-sha-256 on the server, or channel_binding=prefer.`;
    connection.stream.destroy();
    connection.emit('error', new IdframeError('UNAUTHORIZED', message));
  };
  for (const request of ['authenticationCleartextPassword', 'authenticationMD5Password']) {
    connection.prependListener(request, () => refuse('asks for the password without SCRAM'));
  }
  connection.prependListener('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
    if (!mechanisms.includes('SCRAM-SHA-256-PLUS')) refuse('offers no channel binding');
  });
  // pg checks the server's signature in this message, and fails the connection if it is wrong.
  connection.prependListener('authenticationSASLFinal', () => {
    isBound = true;
  });
  connection.prependOnceListener('readyForQuery', () => isBound || refuse('let the account in without a password'));
}
