import { onTestFinished } from 'vitest';
import { TcpProxy } from './tcp-proxy.js';

/** A proxy in front of a test's own server, and the URL that leads through it. */
export async function proxied(url: string) {
  const proxy = await TcpProxy.to(Number(new URL(url).port));
  onTestFinished(() => proxy.close());
  return { proxy, url: proxy.through(url) };
}
