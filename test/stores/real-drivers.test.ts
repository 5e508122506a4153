import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { allocator } from '../support/databases.js';
import { failureOf } from '../support/ids.js';
import { launchScript } from '../support/programs.js';
import { freePort } from '../support/system.js';

it.each([
  'postgres://app:s3cret@127.0.0.1:PORT/shop?sslmode=verify-full',
  'mysql://app:s3cret@127.0.0.1:PORT/shop?ssl-mode=REQUIRED',
  'mssql://app:s3cret@127.0.0.1:PORT/shop',
  'Server=tcp:127.0.0.1,PORT;Database=shop;User Id=app;Password=s3cret;Encrypt=Strict;HostNameInCertificate=db.example',
  'oracle://app:s3cret@127.0.0.1:PORT/FREEPDB1',
  'jdbc:oracle:thin:app/s3cret@127.0.0.1:PORT:XE',
  'app/s3cret@tcps://127.0.0.1:PORT/pdb?ssl_server_dn_match=on',
])('the real driver takes %s, and finds the port closed', async (template) => {
  const port = await freePort();
  const ids = allocator({ url: template.replace('PORT', port) });
  const error = await failureOf(ids.check());
  expect(error).toMatchObject({
    code: 'UNAVAILABLE',
    retryable: true,
    message: expect.stringContaining(`127.0.0.1:${port}`),
  });
  expect(error.cause.message).toMatch(/ECONNREFUSED|Could not connect/);
  expect(inspect(error, { depth: 10 })).not.toContain('s3cret');
});

it.each(['mssql', 'oracle'])('a process ends by itself after %s gave UNAVAILABLE', async (scheme) => {
  const url = `${scheme}://app:pw@127.0.0.1:${await freePort()}/shop`;
  const source = `await idframe.createAllocator({ url: data.url, timeoutMs: 2000 }).sequence('s').next().catch((e) => console.log(e.code));
    setTimeout(() => process.exit(9), 10000).unref();`;
  expect(await launchScript(source, { url }).finished).toEqual({ status: 0, stdout: 'UNAVAILABLE\n', stderr: '' });
});
