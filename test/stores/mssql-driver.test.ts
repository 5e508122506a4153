import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { mssqlStore } from '../../src/index.js';
import { allocator } from '../support/databases.js';
import { failureOf } from '../support/ids.js';
import { launch, launchScript } from '../support/programs.js';
import { eventually } from '../support/system.js';
import { tdsStub } from '../support/tds-stub.js';

const LOGIN_FAILED = [18456, 14, "Login failed for user 'app'."];
const NO_DATABASE = [4060, 11, 'Cannot open database "shop" requested by the login.'];

describe('the real mssql driver, against a stub of the protocol', () => {
  it.each([40613, 40197, 40501, 49918, 10928])("waits out Azure's login error %i", async (number) => {
    const server = await tdsStub();
    server.onLogin = () => (server.logins <= 5 ? [[number, 16, 'Not currently available.']] : []);
    expect(await allocator({ url: server.url }).list()).toEqual([]);
  });

  it.each([
    [[LOGIN_FAILED], /refused the login.*password/],
    [[[18487, 14, "Login failed for user 'app'.  Reason: The password of the account has expired."]], /new password/],
    [[NO_DATABASE, LOGIN_FAILED], /cannot open the database.*"shop"/],
    [[[40615, 14, "Cannot open server 'db'. Client with IP address '192.0.2.1' is not allowed."]], /firewall/],
  ])('gives up at once on %j', async (errors, cause) => {
    const server = await tdsStub();
    server.onLogin = () => errors;
    const { code, message } = await failureOf(allocator({ url: server.url }).list());
    expect([code, message, server.logins]).toEqual(['UNAUTHORIZED', expect.stringMatching(cause), 1]);
  });

  it('waits for a database that it has opened before', async () => {
    const server = await tdsStub();
    const ids = allocator({ url: server.url });
    await ids.list();
    const until = server.logins + 3;
    server.onLogin = () => (server.logins <= until ? [NO_DATABASE, LOGIN_FAILED] : []);
    server.cut();
    expect([await ids.list(), server.logins > until]).toEqual([[], true]);
  });

  it.each([
    [[51000, 16, 'Vetoed.'], 'INVALID_ARGUMENT', false],
    [[50000, 16, 'Vetoed.'], 'INVALID_ARGUMENT', false],
    [[9002, 17, 'The log is full.'], 'UNAVAILABLE', true],
    [[1205, 13, 'Deadlock.'], 'UNAVAILABLE', true],
  ])('reads the error %j', async (error, code, retryable) => {
    const server = await tdsStub();
    server.onRequest = () => [error];
    expect(await failureOf(allocator({ url: server.url }).check())).toMatchObject({
      code,
      retryable,
      message: expect.stringContaining(error[2]),
    });
  });

  it('asks for credentials again, and checks the server again, after an idle connection was cut', async () => {
    const server = await tdsStub();
    let asked = 0;
    const connection = () => {
      asked++;
      return { server: '127.0.0.1', port: server.port, user: 'app', password: 'pw', options: { encrypt: false } };
    };
    const store = mssqlStore({ connection });
    const ids = allocator({ store });
    const write = () => store.create('s', {}, { timeoutMs: 10_000, onAbandon() {} });
    const checks = () => server.requests.filter((text) => text.includes('delayed_durability')).length;
    await write();
    await write();
    expect([asked, checks()]).toEqual([1, 1]);
    server.cut();
    await sleep(100);
    await eventually(() => write().then(() => true));
    expect([asked, checks()]).toEqual([2, 2]);
    expect(server.requests.filter((text) => text.includes('SELECT 1;'))).toEqual([]);
    await ids.close();
  });

  it('lets a process end after close(), while its connect is not answered', async () => {
    // Once its backlog is full, a listener that accepts nothing leaves each further handshake unanswered.
    const listener = `const server = net.createServer().listen({ host: '127.0.0.1', port: 0, backlog: 1 }, () => {
        fs.writeSync(1, String(server.address().port));
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 80000);
      });`;
    const { output } = launch(process.execPath, ['-e', listener]);
    const source = `const { connect } = await import('node:net');
      const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
      const connecting = () => process.getActiveResourcesInfo().filter((kind) => kind === 'ConnectWrap').length;
      const fillers = [1, 2, 3, 4].map(() => connect(data.port, '127.0.0.1').on('error', () => {}));
      await pause(300);
      for (const filler of fillers) if (filler.connecting) filler.destroy(); else filler.unref();
      await pause(50);
      const ids = idframe.createAllocator({ url: 'mssql://app:pw@127.0.0.1:' + data.port + '/shop', timeoutMs: 600000 });
      ids.list().catch((error) => console.log(error.code));
      while (connecting() === 0) await pause(50);
      await pause(300);
      console.log(connecting());
      await ids.close();`;
    const port = Number(await eventually(() => output.stdout));
    expect(await launchScript(source, { port }).finished).toEqual({ status: 0, stdout: '1\nCLOSED\n', stderr: '' });
  });

  it.each(['onLogin', 'onRequest'])('lets a process end after close(), when silent at %s', async (step) => {
    const server = await tdsStub();
    let isSilent = false;
    server[step] = () => {
      isSilent = true;
      return 'silence';
    };
    const source = `const ids = idframe.createAllocator({ url: data.url, timeoutMs: 600000 });
      ids.list().catch((error) => console.log(error.code));
      process.once('SIGUSR2', async () => {
        await ids.close();
        await new Promise((resolve) => setTimeout(resolve, 100));
        console.log(process.getActiveResourcesInfo().filter((kind) => /TCP/.test(kind)).length);
      });`;
    const { child, finished } = launchScript(source, { url: server.url });
    await eventually(() => isSilent);
    child.kill('SIGUSR2');
    expect(await finished).toEqual({ status: 0, stdout: 'CLOSED\n0\n', stderr: '' });
  });
});
