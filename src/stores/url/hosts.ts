import { invalid } from '../../errors.js';
import type { Host } from './target.js';

const MAX_HOSTS = 16;

export function checkPort(port: string | undefined): number | undefined {
  if (port === undefined) return undefined;
  if (/^\d{1,5}$/.test(port.trim()) && Number(port) >= 1 && Number(port) <= 65_535) return Number(port);
  throw invalid('The port in the connection string must be a number from 1 to 65535.');
}

export function unbracketed(host: string): string {
  return host.replace(/^\[(.*)\]$/, '$1');
}

/** For the databases whose drivers find the primary by themselves. */
export function checkOneHost(host: string | undefined, cure: string): string | undefined {
  if (host?.includes(',')) throw invalid(`The connection string lists several hosts. ${cure}`);
  return host;
}

/** Reads `a:5432,[::1],c`, with one port for all the hosts or one for each, as libpq does. */
export function splitHosts(list: string | undefined, portList: string | undefined): Partial<Host>[] {
  const entries = (list ?? '').split(',').map((entry) => entry.trim());
  const ports = portList?.split(',') ?? [''];
  if (entries.length > MAX_HOSTS) throw invalid(`The connection string lists more than ${MAX_HOSTS} hosts.`);
  if (entries.length > 1 && entries.includes('')) throw invalid('The list of hosts has an empty entry. Remove it.');
  if (ports.length > 1 && ports.length !== entries.length) {
    throw invalid(
      `The connection string has ${ports.length} ports for ${entries.length} host(s). Give one port, or one for each.`,
    );
  }
  return entries.map((entry, index) => {
    const [, host = entry, own] = /^(\[.*\]|[^:/]*):(\d+)$/.exec(entry) ?? [];
    const shared = (ports[index] ?? ports[0]) || undefined;
    if (entries.length === 1 && own && shared && own !== shared)
      throw invalid('The connection string gives "port" twice, with different values. Keep one.');
    return { host: unbracketed(host) || undefined, port: checkPort(own ?? shared) };
  });
}

export function placeOf({ host, port }: Host): string {
  return `${host}:${port}`;
}
