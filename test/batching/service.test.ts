import { once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import { expect, it, onTestFinished, vi } from 'vitest';
import { allocator, onEach } from '../support/databases.js';
import { range } from '../support/ids.js';
import { serve } from '../support/service.js';
import { eventually } from '../support/system.js';

const S = '/v1/sequences';
const names = (count) => range(1, count).map((index) => `tenant/${index}`);
const firstIds = (ids, all) => Promise.all(all.map((name) => ids.sequence(name).next()));

/** Counts requests. With `isOld`, batches go to a route that does not exist, as they would on a released service. */
async function front(url, isOld = false) {
  const seen = [];
  const server = createServer((incoming, response) => {
    seen.push(incoming.url);
    const path = isOld ? incoming.url.replace('/batch/', '/unknown/') : incoming.url;
    const relay = (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers));
    incoming.pipe(request(url + path, { method: incoming.method, headers: incoming.headers }, relay));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, seen };
}

onEach(['postgres'], "the service's client", (sandbox) => {
  it('sends many sequences in a few requests, and is not held up by one that is locked', async () => {
    const db = await sandbox();
    const { url, seen } = await front((await serve([...db.flags, '--max-sequences', '100'])).url);
    const all = names(1500);
    expect(await firstIds(allocator({ url, timeoutMs: 60_000 }), all)).toEqual(Array(1500).fill(1));
    expect(seen.length).toBeLessThan(100);

    const holder = await db.knex.transaction();
    await holder(db.table).where({ name: all[50] }).increment('next_value', 1000);
    const [ids, served] = [allocator({ url, timeoutMs: 60_000 }), []];
    const calls = all.slice(0, 100).map(async (name) => served.push(await ids.sequence(name).next()));
    await eventually(() => served.length === 99);
    await holder.commit();
    await Promise.all(calls);
    expect([new Set(served.slice(0, 99)), served[99] > 1000]).toEqual([new Set([51]), true]);
  });

  it.each([
    ['in another order', (results) => results.toReversed()],
    ['with one left out', (results) => results.slice(1)],
  ])("gives each sequence its own frame when a batch's results come %s", async (_, change) => {
    const { url } = await serve((await sandbox()).flags);
    const realFetch = fetch;
    const spy = vi.spyOn(globalThis, 'fetch').mockImplementation(async (...args) => {
      const response = await realFetch(...args);
      return args[0].includes('/batch/')
        ? Response.json({ results: change((await response.json()).results) })
        : response;
    });
    onTestFinished(() => spy.mockRestore());
    const ids = allocator({ url });
    const firsts = await Promise.all(range(1, 30).map((at) => ids.sequence(`s${at}`, { start: at * 1000 }).next()));
    expect(firsts.map((id) => Math.floor(id / 1000))).toEqual(range(1, 30));
    expect(spy.mock.calls.some(([address]) => address.includes('/batch/frames'))).toBe(true);
  });

  it('works with a service that knows no batches', async () => {
    const { url, seen } = await front((await serve((await sandbox()).flags)).url, true);
    expect(await firstIds(allocator({ url, timeoutMs: 60_000 }), names(60))).toEqual(Array(60).fill(1));
    expect(seen.filter((path) => path.includes('/batch/')).length).toBeLessThan(3);
  });
});

it('gives each member of a batch its own refusal, and a token no more than it has alone', async () => {
  const { call } = await serve(['--auto-create'], { IDFRAME_TOKEN: 'draw', IDFRAME_ADMIN_TOKEN: 'admin' });
  const send = (route, sequences, token = 'draw') => call(`POST /v1/batch/${route}`, { body: { sequences }, token });
  const codes = async (...args) =>
    (await send(...args)).body.results.map(({ code, created, last }) => code ?? created ?? last);
  expect(await codes('create', [{ name: 'a' }, { name: 'b', start: 9 }, { name: ' ' }, null])).toEqual([
    true,
    'UNAUTHORIZED',
    'INVALID_ARGUMENT',
    'INVALID_ARGUMENT',
  ]);
  expect(await codes('frames', [{ name: 'a', size: 3 }, { name: 'b' }, { name: 'a', size: 1e7 }])).toEqual([
    '3',
    'NOT_FOUND',
    'INVALID_ARGUMENT',
  ]);
  const statuses = [send('frames', [], 'wrong'), send('frames', Array(1001).fill({ name: 'a' })), send('frames', [])];
  expect((await Promise.all(statuses)).map(({ status }) => status)).toEqual([401, 400, 200]);
});

it('checks the token of every request on a connection', async () => {
  const { status } = await serve(['--auto-create'], { IDFRAME_TOKEN: 'draw' });
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  const statuses = [];
  for (const token of ['draw', 'draw', 'drax', 'dra', 'drawBearer draw', undefined, 'draw'])
    statuses.push(await status(`POST ${S}/a/next`, { token, agent }));
  expect(statuses).toEqual([200, 200, 401, 401, 401, 401, 200]);
});

onEach(['postgres'], 'a replica that is full', (sandbox) => {
  it('drops the sequence that was used longest ago, with its metrics, but keeps its refusal', async () => {
    const db = await sandbox();
    const { call, status } = await serve([...db.flags, '--auto-create', '--max-sequences', '2']);
    const next = async (name) => (await call(`POST ${S}/${name}/next`)).body.id;
    const drawn = [];
    for (const name of 'abacab') drawn.push(await next(name));
    expect(drawn).toEqual(['1', '1', '2', '1', '3', '51']);

    await db.sql(`DELETE FROM ${db.table} WHERE name = 'b'`);
    expect(await status(`POST ${S}/b/frames`)).toBe(409);
    for (const index of range(1, 20)) await next(`other${index}`);
    const metrics = (await call('GET /metrics')).body;
    expect(metrics.match(/^idframe_ids_buffered/gm)).toHaveLength(2);
    expect(metrics).toContain('idframe_sequences_dropped_total 22');
    expect(await status(`POST ${S}/b/next`)).toBe(409);
    await call(`PUT ${S}/b`, { body: { start: 500 } });
    expect([await status(`POST ${S}/b/next`), await status(`POST ${S}/b/reset`), await next('b')]).toEqual([
      409,
      204,
      '500',
    ]);
  });
});
