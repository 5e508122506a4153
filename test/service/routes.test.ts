import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { range } from '../support/ids.js';
import { idframe, succeed } from '../support/programs.js';
import { serve } from '../support/service.js';
import { eventually } from '../support/system.js';

const S = '/v1/sequences';
const PLAIN = { headers: { accept: 'text/plain' } };

it('hands out exact IDs by every route, as JSON or text, never to be cached, and logs no line for them', async () => {
  const { call, output } = await serve();
  const start = 2n ** 62n;
  const id = (offset) => String(start + BigInt(offset));
  await call(`PUT ${S}/a`, { body: { start: id(0) } });
  const logged = await eventually(() => output.stderr.includes('createSequence') && output.stderr);
  const answers = [
    await call(`POST ${S}/a/next`),
    await call(`POST ${S}/a/take?count=2`),
    await call(`POST ${S}/a/next`, PLAIN),
    await call(`POST ${S}/a/take?count=2`, PLAIN),
    await call('GET /api/segment/get/a'),
    await call(`POST ${S}/a/next`, { headers: { accept: 'application/json, text/plain, */*' } }),
    await call(`POST ${S}/a/frames?size=1000`),
    await call(`POST ${S}/a/frames`, PLAIN),
  ];
  expect(answers.map(({ body }) => body)).toEqual([
    { id: id(0) },
    { ids: [id(1), id(2)] },
    `${id(3)}\n`,
    `${id(4)}\n${id(5)}\n`,
    id(6),
    { id: id(7) },
    { first: id(50), last: id(1049) },
    `${id(1050)}\n${id(1099)}\n`,
  ]);
  expect(new Set(answers.map(({ headers }) => headers['cache-control']))).toEqual(new Set(['no-store']));
  expect([(await call('HEAD /api/segment/get/a')).status, (await call('GET /api/segment/get/a')).body]).toEqual([
    404,
    id(8),
  ]);
  expect([output.stderr, JSON.parse(logged.split('\n')[0]).level]).toEqual([logged, 30]);
});

it('works with a bare curl, whatever content type it sends', async () => {
  const { url } = await serve();
  const curl = (path, ...args) =>
    succeed('curl', ['-sS', '--noproxy', '*', '--fail-with-body', ...args, `${url}${S}/${path}`]);
  await curl('a', '-X', 'PUT', '-d', '{"start":10}');
  const forms = [
    ['-X', 'POST'],
    ['-X', 'POST', '-H', 'content-type: application/json'],
    ['-d', ''],
    ['-H', 'content-type: application/json', '-d', '{}'],
  ];
  for (const [index, form] of forms.entries()) expect(await curl('a/next', ...form)).toBe(`{"id":"${10 + index}"}`);
  expect(JSON.parse(await curl('a/advance', '-d', 'to=500')).next).toBe('500');
});

it('creates once, advances, resets and lists page by page', async () => {
  const { call, status } = await serve();
  const put = (body) => status(`PUT ${S}/a`, { body });
  expect([await put({ start: 5, max: 9000 }), await put({ start: '5', max: '9000' }), await put()]).toEqual([
    201, 200, 200,
  ]);
  expect([await put({ max: 1 + 9000 }), await put({ start: 6 }), await put({ frameSize: 7 })]).toEqual([409, 409, 409]);
  await call(`POST ${S}/a/next`);
  expect((await call(`POST ${S}/a/advance`, { body: { to: 20 } })).body).toEqual({
    name: 'a',
    next: '55',
    frameSize: 50,
    max: '9000',
  });
  expect((await call(`POST ${S}/a/next`)).body.id).toBe('20');
  expect([await status(`POST ${S}/a/reset`), (await call(`POST ${S}/a/next`)).body.id]).toEqual([204, '55']);
  expect((await call(`POST ${S}/a/advance?to=8000`)).body.next).toBe('8000');

  await call(`PUT ${S}/${encodeURIComponent('b/ü?')}`);
  expect((await call(`PUT ${S}/c?start=70&frameSize=3`)).body).toMatchObject({ next: '70', frameSize: 3 });
  const { body: first } = await call(`GET ${S}?limit=2`);
  const { body: second } = await call(`GET ${S}?limit=2&after=${encodeURIComponent(first.after)}`);
  expect([...first.sequences, ...second.sequences].map(({ name }) => name).concat(second.after)).toEqual([
    'a',
    'b/ü?',
    'c',
    null,
  ]);
});

it('answers every mistake with a problem document, and burns no ID on it', async () => {
  const { call } = await serve();
  await call(`PUT ${S}/a`, { body: { max: 3 } });
  const mistakes = [
    [`POST ${S}/a/take`, undefined, 400, 'INVALID_ARGUMENT', /count/],
    [`POST ${S}/a/take?count=10001`, undefined, 400, 'INVALID_ARGUMENT', /10000/],
    [`POST ${S}/a/take?count=1.5`, undefined, 400, 'INVALID_ARGUMENT', /integer/],
    [`POST ${S}/a/frames?size=1000001`, undefined, 400, 'INVALID_ARGUMENT', /1000000/],
    [`POST ${S}/a/frames?szie=1`, undefined, 400, 'INVALID_ARGUMENT', /"szie"/],
    [`POST ${S}/a%0A/next`, undefined, 400, 'INVALID_ARGUMENT', /control character/],
    [`POST ${S}/%ff/next`, undefined, 400, 'INVALID_ARGUMENT', /Percent-encode/],
    [`POST ${S}/${'x'.repeat(201)}/next`, undefined, 400, 'INVALID_ARGUMENT', /1 to 200/],
    [`PUT ${S}/b`, '{', 400, 'INVALID_ARGUMENT', /not valid JSON/],
    [`PUT ${S}/b`, '[]', 400, 'INVALID_ARGUMENT', /object/],
    [`PUT ${S}/b`, '{"strat":5}', 400, 'INVALID_ARGUMENT', /"strat"/],
    [`PUT ${S}/b`, '{"start":9007199254740993}', 400, 'INVALID_ARGUMENT', /no longer exact/],
    ...['null', 'true', '""', '1.5', '[7]'].map((value) => [
      `PUT ${S}/b`,
      `{"start":${value}}`,
      400,
      'INVALID_ARGUMENT',
      /start must be/,
    ]),
    [`PUT ${S}/b`, ' '.repeat(4097), 413, 'INVALID_ARGUMENT', /4096/],
    [`POST ${S}/a/advance`, undefined, 400, 'INVALID_ARGUMENT', /"to"/],
    [`POST ${S}/a/advance?to=4`, undefined, 400, 'INVALID_ARGUMENT', /above the max/],
    ...['next', 'frames', 'advance?to=1', 'reset'].map((verb) => [
      `POST ${S}/b/${verb}`,
      undefined,
      404,
      'NOT_FOUND',
      /no sequence "b"/,
    ]),
    [`GET ${S}/a/next`, undefined, 404, 'NOT_FOUND', /POST/],
    [`POST ${S}/a/take?count=4`, undefined, 409, 'EXHAUSTED', /its last is 3/],
  ];
  for (const [line, body, status, code, detail] of mistakes) {
    expect({ line, sent: body, ...(await call(line, { body })) }).toMatchObject({
      line,
      sent: body,
      status,
      headers: { 'content-type': expect.stringMatching(/^application\/problem\+json/) },
      body: { type: 'about:blank', status, code, detail: expect.stringMatching(detail) },
    });
  }
  expect((await call(`POST ${S}/a/take?count=3`)).body.ids).toEqual(['1', '2', '3']);
});

it('keeps unknown names out of its metrics, and known ones as text', async () => {
  const { call } = await serve();
  const path = `${S}/${encodeURIComponent('a"\\b')}`;
  await call(`PUT ${path}`);
  await call(`POST ${path}/take?count=3`);
  for (const index of range(1, 20)) await call(`POST ${S}/typo${index}/next`);
  const { body } = await call('GET /metrics');
  expect(body).toContain('idframe_ids_issued_total{sequence="a\\"\\\\b"} 3\n');
  expect(body).toContain('idframe_ids_buffered{sequence="a\\"\\\\b"} 47\n');
  expect(body).toContain('idframe_problems_total{code="NOT_FOUND"} 20\n');
  expect(body + JSON.stringify((await call('GET /v1/status')).body)).not.toContain('typo');
});

it('starts unknown sequences only with --auto-create', async () => {
  const { call, status } = await serve(['--auto-create', '--max-sequences', '2']);
  const ids = await Promise.all(range(1, 10).map(async () => Number((await call(`POST ${S}/a/next`)).body.id)));
  expect(ids.sort((a, b) => a - b)).toEqual(range(1, 10));
  const statuses = [
    await status(`POST ${S}/b/frames?create=false`),
    await status(`POST ${S}/b/frames`),
    await status(`POST ${S}/c/next`),
  ];
  expect([...statuses, await status(`GET ${S}/c`)]).toEqual([404, 200, 200, 200]);
});

it('describes every route in OpenAPI', async () => {
  const { paths } = (await (await serve()).call('GET /openapi.json')).body;
  const verbs = ['', '/next', '/take', '/frames', '/advance', '/reset'].map((verb) => `${S}/{name}${verb}`);
  const others = [S, '/api/segment/get/{name}', '/healthz', '/readyz', '/metrics', '/v1/status', '/openapi.json', '/'];
  others.push('/v1/batch/frames', '/v1/batch/create');
  const series = ['', '/next', '/take', '/peek', '/continue-after', '/counters'].map(
    (verb) => `/v1/series/{name}${verb}`,
  );
  expect(Object.keys(paths).sort()).toEqual([...verbs, ...others, '/v1/series', ...series].sort());
  expect(paths[`${S}/{name}/take`].post).toMatchObject({
    parameters: expect.arrayContaining([
      expect.objectContaining({ name: 'count', schema: expect.objectContaining({ maximum: 10_000 }) }),
    ]),
    responses: {
      200: { content: { 'text/plain': {}, 'application/json': {} } },
      '4XX': { content: { 'application/problem+json': {} } },
    },
  });
});

it('gives every operation an ID and every object a name, for generated clients', async () => {
  const { body } = await (await serve()).call('GET /openapi.json');
  const operations = Object.values(body.paths).flatMap(Object.values);
  expect(new Set(operations.map(({ operationId }) => operationId).filter(Boolean)).size).toBe(operations.length);
  expect(JSON.stringify(body.paths)).not.toMatch(/"type":"object"|anyOf|oneOf/);
  const referred = new Set(JSON.stringify(body).match(/(?<=#\/components\/schemas\/)\w+/g));
  expect([...referred].sort()).toEqual(Object.keys(body.components.schemas).sort());
  expect(JSON.stringify(Object.values(body.components.schemas).map(({ properties }) => properties))).not.toMatch(
    /"type":"object"|anyOf/,
  );
});

it('alters a row, but not to a max below an ID that is reserved', async () => {
  const { call, status } = await serve();
  const patch = (body) => call(`PATCH ${S}/a`, { body });
  await call(`PUT ${S}/a`, { body: { max: 10 } });
  await call(`POST ${S}/a/take?count=10`);
  expect(await patch({ max: 9 })).toMatchObject({
    status: 409,
    body: { detail: expect.stringContaining('10 or more') },
  });
  expect([await status(`POST ${S}/a/next`), (await patch('max=20&frameSize=2')).body]).toEqual([
    409,
    { name: 'a', next: '11', frameSize: 2, max: '20' },
  ]);
  expect((await call(`POST ${S}/a/next`)).body.id).toBe('11');
  expect([(await patch({ max: null })).body.max, (await patch({ max: 'none' })).body.frameSize]).toEqual([null, 2]);
  expect([(await patch({})).status, (await patch({ next: 1 })).status, await status(`PATCH ${S}/b?max=5`)]).toEqual([
    400, 400, 404,
  ]);
});

it('hangs up on a client that never finishes its request, and refuses a port that is taken', async () => {
  const { url } = await serve();
  const { port } = new URL(url);
  const socket = connect(port, '127.0.0.1');
  await once(socket, 'connect');
  socket.write(`POST ${S}/a/next HTTP/1.1\r\nhost: localhost\r\n`);
  expect(await idframe(['serve', '--port', port, '--url', 'sqlite:unused.db'])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('--port'),
  });
  expect(await text(socket)).toMatch(/^HTTP\/1.1 408 .*problem\+json/s);
});

it('ignores a limit on /v1/status that it cannot use, as released versions did', async () => {
  const { call } = await serve();
  for (const name of ['a', 'b']) await call(`PUT ${S}/${name}`);
  const shown = async (limit) => (await call(`GET /v1/status?limit=${limit}`)).body.sequences.length;
  expect(await Promise.all(['1', '5000', '0', '', 'all', '1.5', '1&limit=1'].map(shown))).toEqual([
    1, 2, 2, 2, 2, 2, 2,
  ]);
});
