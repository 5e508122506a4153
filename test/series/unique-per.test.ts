import { describe, expect, it } from 'vitest';
import { memoryStore } from '../../src/index.js';
import { allocator, onEach } from '../support/databases.js';
import { launchScript } from '../support/programs.js';
import { INVOICE, refusal, withSeries } from './support.js';

const JUNE = '2026-06-01';
const inMemory = (options) => allocator({ store: memoryStore() }).series('s', options);

describe('a series with uniquePer', () => {
  it('gives each scope the same texts, and needs the scope to read one', async () => {
    const invoices = inMemory({ ...INVOICE, uniquePer: ['scope'] });
    await invoices.continueAfter('INV-2026-041', { scope: 7 });
    const drawn = [];
    for (const scope of ['acme', 'globex', 'acme', '7']) drawn.push(await invoices.next({ scope, date: JUNE }));
    expect(drawn).toEqual(['INV-2026-001', 'INV-2026-001', 'INV-2026-002', 'INV-2026-042']);
    expect(invoices.parse('INV-2026-002', { scope: 'acme' })).toEqual({ period: '2026', scope: 'acme', n: 2 });
    expect(() => invoices.parse('INV-2026-002')).toThrow(refusal(/with its scope/));
    await expect(invoices.continueAfter('INV-2026-002')).rejects.toEqual(refusal(/with its scope/));
    await expect(invoices.next()).rejects.toEqual(refusal(/needs a scope/));
  });

  it('starts again each morning, in its own time zone, and needs the date to read a text', async () => {
    const tickets = inMemory({ format: '{DD}/{n}', reset: 'day', timeZone: 'Asia/Tokyo', uniquePer: ['period'] });
    const drawn = [];
    for (const date of ['2026-06-01T14:59:00Z', '2026-06-01T15:00:00Z', JUNE, '2026-07-01'])
      drawn.push(await tickets.next({ date }));
    expect(drawn).toEqual(['01/1', '02/1', '01/2', '01/1']);
    expect(tickets.parse('01/2', { date: JUNE })).toEqual({ period: JUNE, scope: undefined, n: 2 });
    expect(() => tickets.parse('01/2')).toThrow(refusal(/with its date/));
    expect(() => tickets.parse('02/1', { date: JUNE })).toThrow(refusal(/no number of series/));
    await expect(tickets.next({ scope: 'a' })).rejects.toEqual(refusal(/has no \{scope\}/));
  });

  it('keeps what its texts leave out, and the zone that tells their period, once it has issued one', async () => {
    const tickets = inMemory({ format: '{n}', reset: 'day', timeZone: 'UTC', uniquePer: ['scope', 'period'] });
    await tickets.next({ scope: 'a' });
    for (const changes of [{ uniquePer: ['period'] }, { reset: 'week' }, { timeZone: 'Asia/Tokyo' }])
      await expect(tickets.redefine(changes)).rejects.toEqual(refusal(/numbers again/));
  });
});

describe('the limits of a series', () => {
  it('end a counter at max, and at maxLength for the scope at hand', async () => {
    const series = inMemory({ format: '{scope}-{n}', max: 12, maxLength: 4 });
    await expect(series.take(13, { scope: 'a' })).rejects.toEqual(refusal(/last is "a-12". Raise max /, 'EXHAUSTED'));
    expect((await series.take(9, { scope: 'ab' })).at(-1)).toBe('ab-9');
    await expect(series.next({ scope: 'ab' })).rejects.toEqual(refusal(/Raise maxLength/, 'EXHAUSTED'));
    await expect(series.next({ scope: 'abc' })).rejects.toEqual(refusal(/"abc-1" is longer.*shorter scope/));
    await series.redefine({ maxLength: null });
    expect(await series.next({ scope: 'ab' })).toBe('ab-10');
  });

  it('parse() tells of a wrong check digit', () => {
    const series = inMemory({ format: '{n:6}{check:luhn}' });
    expect(series.parse('0000018').n).toBe(1);
    expect(() => series.parse('0000017')).toThrow(refusal(/check digits/));
  });
});

onEach(['postgres'], 'a series with 100,000 scopes', (sandbox) => {
  it('keeps no more in memory than for 25,000', async () => {
    const db = await withSeries(sandbox);
    const script = `const ids = idframe.createAllocator({ url: data.url, table: data.table, timeoutMs: 60000 });
      const { getHeapStatistics, setFlagsFromString } = await import('node:v8');
      setFlagsFromString('--expose-gc');
      const collect = (await import('node:vm')).runInNewContext('gc');
      const series = ids.series('t', { format: '{n}', uniquePer: ['scope'] });
      const [heaps, texts] = [[], new Set()];
      for (let at = 0; at < 100000; at += 1000) {
        for (const text of await Promise.all(Array.from({ length: 1000 }, (_, i) => series.next({ scope: at + i })))) texts.add(text);
        if (at % 25000 === 24000) heaps.push(collect() ?? getHeapStatistics().used_heap_size);
      }
      console.log(JSON.stringify([[...texts], await series.next({ scope: 0 }), heaps.at(-1) - heaps[0] < 3e6]));`;
    const { stdout, stderr } = await launchScript(script, { url: db.url, table: db.table }).finished;
    expect(stdout || stderr).toBe('[["1"],"2",true]\n');
  });
});
