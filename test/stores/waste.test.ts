import { expect, it } from 'vitest';
import { onEach } from '../support/databases.js';
import { range } from '../support/ids.js';
import { launchScript } from '../support/programs.js';

onEach(['sqlite'], 'waste', (sandbox) => {
  it('spends 100 smallest frames on 100 processes that take one ID each', async () => {
    const db = await sandbox();
    const source = "console.log(await idframe.createAllocator(data).sequence('s').next())";
    for (const index of range(0, 99)) {
      expect((await launchScript(source, { url: db.url, table: db.table }).finished).stdout).toBe(
        `${1 + index * 50}\n`,
      );
    }
    expect(await db.counter('s')).toBe(5001n);
  });
});
