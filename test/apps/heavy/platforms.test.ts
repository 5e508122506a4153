import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { onEach } from '../../support/databases.js';
import { duplicatesIn, range } from '../../support/ids.js';
import { launch, succeed } from '../../support/programs.js';
import { proxied } from '../../support/proxied.js';
import { eventually, freePort } from '../../support/system.js';
import { apps, folderIn } from '../apps.js';

const tool = (name) => join(apps.heavy, 'node_modules/.bin', name);
const QUIET = { NEXT_TELEMETRY_DISABLED: '1', NO_COLOR: '1' };

async function answering(port) {
  const ask = async (path = '/') =>
    (await fetch(`http://127.0.0.1:${port}${path}`, { signal: AbortSignal.timeout(30_000) })).text();
  await eventually(() => ask('/ready'), 60_000);
  return ask;
}

onEach(['postgres'], 'Next.js', (sandbox) => {
  it.each(['--turbopack', '--webpack'])('builds with %s and no setting of ours, and serves IDs', async (bundler) => {
    const { url, table } = await sandbox();
    const cwd = folderIn(apps.heavy, { 'package.json': '{}' });
    mkdirSync(join(cwd, 'app'));
    writeFileSync(
      join(cwd, 'app/route.js'),
      `import { createAllocator } from 'idframe';
      const [onServer, inFile] = [{ url: process.env.URL, table: process.env.TABLE }, { url: 'sqlite:ids.db' }].map(createAllocator);
      export const GET = async (request) => new Response(String(await (request.url.includes('file') ? inFile : onServer).sequence('s').next()));`,
    );
    const options = { cwd, env: { ...QUIET, URL: url, TABLE: table } };
    const { status, stdout, stderr } = await launch(tool('next'), ['build', bundler], options).finished;
    expect([status, stdout + stderr]).toEqual([0, expect.not.stringContaining('node_modules/idframe')]);
    const port = await freePort();
    launch(tool('next'), ['start', '--hostname', '127.0.0.1', '--port', `${port}`], options);
    const ask = await answering(port);
    expect([await ask(), await ask()]).toEqual(['1', '2']);
    expect(await ask('/?file')).toMatch(process.getBuiltinModule('node:sqlite') ? /^1$/ : /^$/);
  });
});

onEach(['postgres'], 'workerd, with an allocator at module level,', (sandbox) => {
  async function worker(options) {
    const db = await sandbox();
    const { proxy, url } = await proxied(db.url);
    const port = await freePort();
    const cwd = folderIn(apps.heavy, {
      'worker.mjs': `import { createAllocator } from 'idframe/postgres';
        const ids = createAllocator(${JSON.stringify({ url: `${url}?sslmode=disable`, table: db.table, timeoutMs: 4000, ...options })});
        export default { async fetch(request) {
          const name = new URL(request.url).pathname;
          if (name === '/ready') return new Response('ready');
          const call = ids.sequence('s', { frameSize: 10, maxFrameSize: 10 }).next().catch((error) => error.message);
          return new Response(String(name === '/leave' ? await scheduler.wait(20) : await call));
        } };`,
      'config.capnp': `using W = import "/workerd/workerd.capnp";
        const config :W.Config = (
          services = [
            (name = "main", worker = (modules = [(name = "worker", esModule = embed "out.mjs")],
              compatibilityDate = "2026-06-01", compatibilityFlags = ["nodejs_compat"], globalOutbound = "loopback")),
            (name = "loopback", network = (allow = ["127.0.0.1/32"]))],
          sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")]);`,
    });
    const banner = "import { createRequire } from 'node:module'; const require = createRequire('/');";
    const flags =
      '--bundle --platform=node --format=esm --conditions=workerd --external:cloudflare:* --outfile=out.mjs';
    await succeed(tool('esbuild'), ['worker.mjs', ...flags.split(' '), `--banner:js=${banner}`], { cwd });
    launch(join(apps.heavy, 'node_modules/@cloudflare/workerd-linux-64/bin/workerd'), ['serve', 'config.capnp'], {
      cwd,
    });
    return { proxy, ask: await answering(port) };
  }

  it.each([{}, { prefetch: true }])('serves request after request, with %o', async (options) => {
    const { ask } = await worker(options);
    const issued = [];
    for (const _ of range(1, 35)) issued.push(Number(await ask()));
    issued.push(...(await Promise.all(range(1, 60).map(async () => Number(await ask())))));
    expect([issued.filter(Number.isNaN), duplicatesIn(issued)]).toEqual([[], 0]);
  });

  it.each([0, 1000])('recovers from a request that left its call behind %i ms ago', async (ms) => {
    const { proxy, ask } = await worker({});
    proxy.delayMs = 50;
    await ask('/leave');
    await sleep(ms);
    expect(await ask()).toMatch(/^\d+$/);
  });
});
