import { expect, it } from 'vitest';
import { allocator, onEach } from '../support/databases.js';
import { serve } from '../support/service.js';
import { accountOn, GAPLESS, INVOICE, numbersIn, refusal, upTo, withSeries } from './support.js';

const TOKENS = { IDFRAME_TOKEN: 'draw', IDFRAME_ADMIN_TOKEN: 'admin' };

onEach(['sqlite', 'postgres'], 'the service', (sandbox) => {
  it('draws gapless numbers by key, the same on every replica', async () => {
    const db = await withSeries(sandbox);
    await db.open().createSeries('t', GAPLESS);
    // As ac44963 leaves the database.
    await db.sql(`DROP TABLE ${db.table}_series_keys`);
    const replicas = await Promise.all(upTo(2).map(() => serve(db.flags)));
    const next = async ({ call }, query, key?) =>
      (await call(`POST /v1/series/t/next?scope=a${query}`, { headers: key ? { 'idempotency-key': key } : {} })).body;
    const drawn = await Promise.all(
      upTo(5).flatMap((key) =>
        replicas.flatMap((replica) => [
          next(replica, `&key=%C3%A9${key}`),
          next(replica, '', Buffer.from(`é${key}`).toString('latin1')),
          next(replica, `&key=%C3%A9${key}`, `"é${key}"`),
        ]),
      ),
    );
    expect(numbersIn([...new Set(drawn.map(({ number }) => number))])).toEqual(upTo(5));
    const refused = [next(replicas[0], ''), next(replicas[0], '&key=a', 'b'), next(replicas[0], '', 'x'.repeat(201))];
    expect(await Promise.all(refused)).toMatchObject([
      { status: 409, detail: expect.stringContaining('Idempotency-Key') },
      { status: 400, detail: expect.stringContaining('two keys') },
      { status: 400, detail: expect.stringContaining('1 to 200') },
    ]);
  });
});

onEach(['postgres', 'mysql'], 'a service with no right to keys', (sandbox) => {
  it('ignores Idempotency-Key aloud, but never a key that a draw depends on', async () => {
    const db = await withSeries(sandbox);
    await db.open().createSeries('t', { format: 'T{n}' });
    await db.open().createSeries('g', { format: 'G{n}', gapless: true });
    await db.open().create('orders');
    const url = await accountOn(db, 'SELECT, INSERT, UPDATE', ['', '_series', '_series_counters']);
    const { call, status, output } = await serve(['--url', url, '--table', db.table], TOKENS);
    const [token, headers] = ['draw', { 'idempotency-key': 'k' }];
    expect((await call('POST /v1/series/t/next', { token, headers })).body).toEqual({ number: 'T1' });
    expect([
      await status('POST /v1/series/t/next?key=k', { token }),
      await status('POST /v1/series/g/next', { token, headers }),
    ]).toEqual([503, 503]);
    expect(output.stderr + output.stdout).toContain('Idempotency-Key is ignored');
    expect(await status('POST /v1/series/t/continue-after?number=T9&scope=a', { token: 'admin' })).toBe(204);
  });
});

onEach(['sqlite'], "the library's client for the service", (sandbox) => {
  it('has series', async () => {
    const db = await withSeries(sandbox);
    const { url } = await serve(db.flags, TOKENS);
    const [admin, ids] = ['admin', 'draw'].map((token) => allocator({ url, token }));
    const options = { ...INVOICE, gapless: true, uniquePer: ['scope'], max: 900 };
    const invoices = ids.series('in/voice', options);
    const place = { scope: 'a&b +', date: new Date('2026-12-31T23:00:00Z') };
    expect(await invoices.peek(place)).toBe('INV-2027-001');
    await expect(invoices.ready()).rejects.toEqual(refusal(/admin token/, 'NOT_FOUND'));
    await admin.series('in/voice', options).continueAfter('INV-2027-041', place);
    const drawn = [];
    for (const key of ['k', 'l', 'k']) drawn.push(await invoices.next({ ...place, key }));
    expect([drawn, await invoices.peek(place)]).toEqual([
      ['INV-2027-042', 'INV-2027-043', 'INV-2027-042'],
      'INV-2027-044',
    ]);
    expect(await admin.series('in/voice').counters()).toEqual(await db.open().series('in/voice').counters());
    expect(await ids.listSeries()).toEqual(await db.open().listSeries());

    await expect(invoices.next(place)).rejects.toEqual(refusal(/no tx, and no key/));
    await expect(invoices.next({ ...place, tx: {} })).rejects.toEqual(refusal(/key in place of tx/));
    await expect(invoices.audit({ from: db.from })).rejects.toEqual(refusal(/needs the database/));
    await expect(allocator({ url, token: 'draw' }).series('in/voice', INVOICE).next()).rejects.toEqual(
      refusal(/stored with gapless/),
    );

    await db.open().series('in/voice').redefine({ format: 'R{YYYY}-{n}' });
    const reader = allocator({ url, token: 'draw' }).series('in/voice');
    await reader.ready();
    expect(reader.parse('INV-2027-042', place).n).toBe(42);

    await admin.createSeries('unused', { format: '{n}' });
    await expect(ids.deleteSeries('unused')).rejects.toMatchObject({ code: 'UNAUTHORIZED' });
    await expect(admin.deleteSeries('in/voice')).rejects.toEqual(refusal(/has issued/));
    expect([await admin.deleteSeries('unused'), await admin.deleteSeries('unused')]).toEqual([true, false]);
  });
});
