import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { createAllocator } from '../../src/index.js';
import { allocator, withCredentials } from '../support/databases.js';
import { failureOf, fixedFrames } from '../support/ids.js';
import { MariadbServer, mariadbProgram } from '../support/mariadb-server.js';
import { PostgresServer, postgresHome } from '../support/postgres-server.js';
import { launchScript } from '../support/programs.js';
import { proxied } from '../support/proxied.js';
import { suiteNeedingProgram } from '../support/requirements.js';
import { eventually, freePort } from '../support/system.js';

const SERVERS = {
  postgres: {
    found: postgresHome,
    create: () => PostgresServer.create(),
    async setReadOnly(server, on) {
      await server.query(`ALTER SYSTEM SET default_transaction_read_only = ${on}`);
      await server.query('SELECT pg_reload_conf()');
      const setting = "SELECT current_setting('transaction_read_only')::bool AS is_on";
      await eventually(async () => (await server.query(setting))[0].is_on === on);
    },
  },
  mysql: {
    found: mariadbProgram,
    create: () => MariadbServer.create(),
    setReadOnly: (server, on) => server.query(`SET GLOBAL read_only = ${on}`),
  },
};

// Two servers that do not replicate, so that an ID shows which one gave it. test/cluster has a real cluster.
for (const [name, { found, create, setReadOnly }] of Object.entries(SERVERS)) {
  suiteNeedingProgram(name, found, `a list of hosts on ${name}`, () => {
    const servers = [];
    const listOf = (...ports) =>
      servers[0].url.replace(/@[^/]+/, `@${ports.map((port) => `127.0.0.1:${port}`).join(',')}`);
    const makePrimaries = async (...primaries) => {
      for (const server of servers) if (!primaries.includes(server)) await setReadOnly(server, true);
      for (const server of primaries) await setReadOnly(server, false);
    };
    const sequenceAt = (url, timeoutMs = 30_000) => allocator({ url, timeoutMs }).sequence('s', fixedFrames(1));
    const giver = async (sequence) => Math.floor((await sequence.next()) / 1000);

    beforeAll(async () => {
      for (const start of [1000, 2000]) {
        servers.push(await create());
        const ids = createAllocator({ url: servers.at(-1).url });
        await ids.create('s', { start }).finally(() => ids.close());
      }
    });
    afterAll(() => Promise.all(servers.map((server) => server.destroy())));

    async function silentPort() {
      const { proxy } = await proxied(servers[0].url);
      proxy.deaf = true;
      return proxy.port;
    }

    it('skips hosts that are down, silent or read-only, and follows the primary', async () => {
      const [a, b] = servers;
      await makePrimaries(a);
      const sequence = sequenceAt(listOf(await freePort(), await silentPort(), b.port, a.port));
      expect(await giver(sequence)).toBe(1);
      await makePrimaries();
      const waiting = giver(sequence);
      await makePrimaries(b);
      expect(await waiting).toBe(2);
    });

    it('leaves nothing open but its connection to the primary', async () => {
      const [a, b] = servers;
      await makePrimaries(b);
      const source = "console.log(await idframe.createAllocator(data).sequence('s').next() > 2000)";
      const url = listOf(await silentPort(), a.port, b.port);
      expect(await launchScript(source, { url }).finished).toEqual({ status: 0, stdout: 'true\n', stderr: '' });
    });

    it('refuses two primaries, but not two ways to one', async () => {
      const [a, b] = servers;
      await makePrimaries(a, b);
      const check = (...ports) => allocator({ url: listOf(...ports), timeoutMs: 60_000 }).check();
      await expect(check(a.port, b.port)).rejects.toThrow(/more than one primary.*same IDs/);
      await check(a.port, (await proxied(a.url)).proxy.port);
    });

    it('says what each host answered when none will do', async () => {
      const [a] = servers;
      await makePrimaries();
      onTestFinished(() => makePrimaries(a));
      const [down, silent] = [await freePort(), await silentPort()];
      const { code, message } = await failureOf(
        allocator({ url: listOf(down, a.port, silent), timeoutMs: 3000 }).check(),
      );
      expect(code).toBe('UNAVAILABLE');
      expect(message).toMatch(
        new RegExp(`no primary: .*${down} is not available.*${a.port} is read-only; .*${silent} does not answer`),
      );
    });

    it('refuses a wrong password at once', async () => {
      const login = withCredentials(servers[0].url, new URL(servers[0].url).username, 'wrong').split('@')[0];
      const url = listOf(await freePort(), servers[0].port).replace(/^[^@]+/, login);
      const sequence = sequenceAt(url);
      expect([(await failureOf(sequence.next())).code, sequence.stats().failures]).toEqual(['UNAUTHORIZED', 1]);
    });
  });
}
