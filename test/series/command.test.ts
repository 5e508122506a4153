import { expect, it } from 'vitest';
import { onEach } from '../support/databases.js';
import { idframe, idframeJson } from '../support/programs.js';
import { serve } from '../support/service.js';
import { INVOICE, withSeries } from './support.js';

const DEFINE = ['define', 'invoice', '--format', '{scope}-{YYYY}-{n:2}', '--reset', 'year', '--time-zone', 'UTC'];

onEach(['sqlite'], 'series', (sandbox) => {
  it('are defined, drawn on, changed, listed and audited by the command', async () => {
    const db = await withSeries(sandbox);
    const series = (...args) => idframe(['series', ...args, ...db.flags]);
    const year = new Date().getUTCFullYear() + 1;
    const place = ['--scope', 'ac me', '--date', `${year}-06-01`];
    expect(await series('next', 'invoice')).toMatchObject({ status: 1, stderr: expect.stringContaining('NOT_FOUND') });
    expect(await idframeJson(['series', ...DEFINE, ...db.flags])).toMatchObject({ created: true, gapless: false });
    expect(await series(...DEFINE, '--start', '5')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('--change'),
    });
    expect((await series('continue-after', 'invoice', `ac me-${year}-96`)).stdout).toContain('is at 97');
    expect((await series('next', 'invoice', '--count', '3', ...place)).stdout).toBe(
      [97, 98, 99].map((n) => `ac me-${year}-${n}\n`).join(''),
    );
    const doctor = await idframeJson(['doctor', 'invoice', ...db.flags]);
    expect([doctor.status, doctor.findings.filter(({ level }) => level === 'danger')]).toMatchObject([
      1,
      [{ check: 'series', message: expect.stringContaining('0 numbers left') }],
    ]);

    await series('define', 'invoice', '--change', '--format', '{scope}-{YYYY}-{n:3}', '--gapless');
    expect((await series('peek', 'invoice', ...place)).stdout).toBe(`ac me-${year}-100\n`);
    expect(await series('next', 'invoice', ...place)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('is gapless'),
    });
    expect((await idframe(['list', ...db.flags])).stdout).toMatch(/^series .*\ninvoice .*n:3\} +year +UTC +yes\n$/);
    expect((await series('show', 'invoice')).stdout).toMatch(/\n\d{4} +ac me +100\n$/);

    await db.file([97, 99, 99].map((n) => `ac me-${year}-${n}`));
    const audit = ['audit', 'invoice', '--from', db.from];
    expect(await series(...audit)).toMatchObject({
      status: 1,
      stdout: expect.stringMatching(/"ac me": 1 missing: 98\n.*1 repeated: 99\n/),
      stderr: '',
    });
    await db
      .knex(db.docs)
      .whereRaw('rowid = 2')
      .update({ doc_no: `ac me-${year}-98` });
    expect(await idframeJson(['series', ...audit, ...db.flags])).toMatchObject({ status: 0, ok: true, rows: 3 });
  });

  it('are taken over, drawn on by key, audited and deleted by the command, for each tenant', async () => {
    const db = await withSeries(sandbox);
    const series = (line) => idframe(['series', ...line.split(' '), ...db.flags]);
    await db.sql('CREATE TABLE docs (no TEXT, tenant TEXT, kind TEXT, gone TEXT)');
    await db.sql(`INSERT INTO docs VALUES ('A7', 'x', 'a=b', NULL), ('a9 ', 'y', 'c', NULL), ('?', 'y', 'c', NULL),
      ('A50', 'x', 'draft', NULL), ('A60', 'x', 'c', 'yes')`);
    await series('define t --format A{n} --gapless --unique-per scope --max 8 --max-length 9');
    await series('define t --change --no-max');
    const { max, ...stored } = await db.open().describeSeries('t');
    expect([max, stored]).toMatchObject([undefined, { uniquePer: ['scope'], maxLength: 9, gapless: true }]);

    const column = '--from docs.no --scope-from tenant --where kind=a=b --where kind=c --where-null gone';
    expect((await series(`continue-from t ${column} --dry-run`)).stdout).toMatch(
      /x +- +8\n.*y +- +10\n.*Would raise 2.*needs --ignore/s,
    );
    expect(await series(`continue-from t ${column} --where tenant=x,y`)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('repeat the flag'),
    });
    expect((await series(`continue-from t ${column} --ignore-unreadable`)).stdout).toContain('Raised 2');
    const next = async () => (await series('next t --scope x --key order-1')).stdout;
    expect([await next(), await next()]).toEqual(['A8\n', 'A8\n']);
    expect(await series(`audit t ${column} --ignore-unreadable`)).toMatchObject({
      status: 1,
      stdout: expect.stringMatching(/1 held by a key: 8 by "order-1".*1 unreadable.*letter case or space: "a9 "/s),
    });
    expect((await series('continue-after t A20 --scope y')).stdout).toContain('is at 21');

    await series('define u --format {n}');
    const deleted = [];
    for (const name of 'tuu') deleted.push((await series(`delete ${name}`)).status);
    expect(deleted).toEqual([2, 0, 1]);
  });

  it('are audited with a progress bar on a terminal', async () => {
    const db = await withSeries(sandbox);
    await db.file(await db.open().series('t', { format: '{n}' }).take(3));
    const env = { NODE_OPTIONS: '--import=data:text/javascript,process.stderr.isTTY=true' };
    const { stderr } = await idframe(['series', 'audit', 't', '--from', db.from, ...db.flags], { env });
    expect(stderr).toMatch(/\[\.{30}\] 0 of 3 rows read.*\[#{30}\] 3 of 3/s);
  });

  it('are offered by the service', async () => {
    const db = await withSeries(sandbox);
    const { call, status } = await serve(db.flags, { IDFRAME_TOKEN: 'draw', IDFRAME_ADMIN_TOKEN: 'admin' });
    const [token, path] = ['draw', '/v1/series/invoice'];
    const body = { ...INVOICE, format: '{scope}/{YYYY}/{n:2}' };
    const put = (body, token = 'admin', at = path) => status(`PUT ${at}`, { body, token });
    expect(await status(`POST ${path}/next`, { token })).toBe(404);
    expect([
      await put(body, token),
      await put({ format: '{MM}' }),
      await put(body),
      await put(body),
      await put(INVOICE),
    ]).toEqual([403, 400, 201, 200, 409]);

    const place = `scope=${encodeURIComponent('"a\\')}&date=2026-06-01`;
    expect((await call(`POST ${path}/next?${place}`, { token })).body).toEqual({ number: '"a\\/2026/01' });
    expect((await call(`GET ${path}/peek?${place}`, { token })).body).toEqual({ number: '"a\\/2026/02' });
    const carryOn = (token) => status(`POST ${path}/continue-after`, { token, body: { number: 'b/2026/97' } });
    expect([await carryOn(token), await carryOn('admin')]).toEqual([403, 204]);
    const two = { token, body: { count: 2, scope: 'b', date: '2026-06-01' }, headers: { accept: 'text/plain' } };
    expect((await call(`POST ${path}/take`, two)).body).toBe('b/2026/98\nb/2026/99\n');
    expect((await call(`POST ${path}/take`, two)).body).toMatchObject({ status: 409, code: 'EXHAUSTED' });
    for (const query of ['', '?scope=a&date=soon', '?scope=a&tx=1', '?scope=a&scope=b'])
      expect(await status(`POST ${path}/next${query}`, { token })).toBe(400);

    expect(await put('format=G{n}&gapless=true&start=5', 'admin', '/v1/series/g')).toBe(201);
    expect((await call('POST /v1/series/g/next', { token })).body).toMatchObject({
      status: 409,
      detail: expect.stringContaining('gapless'),
    });
    expect((await call('GET /v1/series', { token })).body.series).toMatchObject([{ name: 'g', start: 5 }, body]);
  });
});
