import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type AllocatorOptions, createAllocator } from 'idframe';

/** Stands for one run of an application: it starts, draws three IDs and stops. */
async function runApplication(options: AllocatorOptions): Promise<number[]> {
  const ids = createAllocator({
    ...options,
    onError: (error, name) => console.log(error.repaired ? `  idframe repaired "${name}"` : error.message),
  });
  try {
    return await ids.sequence('orders').take(3);
  } finally {
    await ids.close();
  }
}

async function backUpAndRestore(hasWitness: boolean): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'restore-'));
  const [database, backup] = [join(folder, 'shop.db'), join(folder, 'backup.db')];
  const options = {
    url: `sqlite:${database}`,
    witness: hasWitness ? `sqlite:${join(folder, 'witness.db')}` : undefined,
  };

  console.log(hasWitness ? 'With a witness' : 'Without a witness');
  console.log('  before the backup:', await runApplication(options));
  copyFileSync(database, backup);
  const sinceBackup = await runApplication(options);
  console.log('  after the backup: ', sinceBackup);
  copyFileSync(backup, database);
  const sinceRestore = await runApplication(options);
  console.log('  after the restore:', sinceRestore);
  console.log('  issued twice:     ', sinceRestore.filter((id) => sinceBackup.includes(id)).length);
  rmSync(folder, { recursive: true });
}

await backUpAndRestore(false);
await backUpAndRestore(true);
