import oracledb from 'oracledb';
import { expect, it, onTestFinished, vi } from 'vitest';
import { databaseOf, openApplicationDb } from '../../src/stress/application-db.js';
import { onEach } from '../support/databases.js';
import { freePort } from '../support/system.js';

it("gives Oracle's driver the wallet on the application's side of a run", async () => {
  const getConnection = vi.spyOn(oracledb, 'getConnection');
  onTestFinished(() => getConnection.mockRestore());
  const url = `app/pw@127.0.0.1:${await freePort()}/pdb?wallet_location=/w&wallet_password=s3cret`;
  await expect(openApplicationDb(databaseOf(url), 1)).rejects.toThrow(/ECONNREFUSED/);
  expect(getConnection.mock.calls[0][0]).toMatchObject({ walletLocation: '/w', walletPassword: 's3cret' });
});

onEach(['postgres', 'mysql'], "the application's side of a run", (sandbox) => {
  it('finds the primary in a list of hosts', async () => {
    const { url } = await sandbox();
    const db = await openApplicationDb(databaseOf(url.replace('@', `@127.0.0.1:${await freePort()},`)), 2);
    onTestFinished(() => db.destroy());
    expect(db.client.connectionSettings.port).toBe(Number(new URL(url).port));
  });
});
