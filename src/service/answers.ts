import type { IncomingHttpHeaders } from 'node:http';

export const JSON_TYPE = 'application/json; charset=utf-8';
const TEXT_TYPE = 'text/plain; charset=utf-8';

function quality(accept: string, type: string): number {
  const range = accept.split(',').find((item) => item.trim().toLowerCase().startsWith(type));
  return range === undefined ? 0 : Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1);
}

/** Some clients list text/plain after JSON by default, so text must be preferred, not merely accepted. */
export function wantsText({ accept }: IncomingHttpHeaders): boolean {
  return (
    accept !== undefined &&
    /text\/plain/i.test(accept) &&
    quality(accept, 'text/plain') > quality(accept, 'application/json')
  );
}

export function oneId(id: bigint, headers: IncomingHttpHeaders): { type: string; body: string } {
  return wantsText(headers) ? { type: TEXT_TYPE, body: `${id}\n` } : { type: JSON_TYPE, body: `{"id":"${id}"}` };
}
