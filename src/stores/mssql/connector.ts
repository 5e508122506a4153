import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';

interface Address {
  host: string;
  port: number;
  localAddress?: string;
}

type Connector = (address: Address, lookup: unknown, timeout: AbortSignal) => Promise<Socket>;

async function open(address: Address, signal: AbortSignal): Promise<Socket> {
  signal.throwIfAborted();
  const socket = connect(address);
  try {
    await once(socket, 'connect', { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/**
 * For the driver's option `connector`. Like the driver's own, it tries a host's addresses in turn, or with
 * `multiSubnetFailover` all at once. Unlike that, it can be ended before its time limit, by `cutting`.
 */
export function connectorUntil(cutting: AbortSignal, inParallel: boolean): Connector {
  return async (address, _, timeout) => {
    const others = new AbortController();
    const signal = AbortSignal.any([cutting, timeout, others.signal]);
    const hosts = (await lookup(address.host, { all: true })).map((found) => ({ ...address, host: found.address }));
    const openings: Promise<Socket>[] = [];
    for (const host of hosts) {
      const opening = open(host, signal);
      openings.push(opening);
      if (!inParallel && (await opening.catch(() => undefined))) break;
    }
    const socket = await Promise.any(openings).catch(({ errors }: AggregateError) => Promise.reject(errors[0]));
    others.abort();
    for (const opening of openings)
      opening.then(
        (other) => other === socket || other.destroy(),
        () => {},
      );
    return socket;
  };
}
