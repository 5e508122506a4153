import { Socket } from 'node:net';

/**
 * Returns a function that cuts every connection that this process has opened. It works below the drivers,
 * where a proxy would break TLS host checks, Unix sockets and Oracle's descriptors.
 */
export function trackSockets(): () => void {
  const sockets = new Set<Socket>();
  const { connect } = Socket.prototype;
  Socket.prototype.connect = function (this: Socket, ...args: unknown[]): Socket {
    sockets.add(this);
    this.once('close', () => sockets.delete(this));
    return Reflect.apply(connect, this, args);
  };
  return () => {
    for (const socket of sockets)
      socket.destroy(Object.assign(new Error('Connection cut by --chaos'), { code: 'ECONNRESET' }));
  };
}
