// releases: 36a083b
// databases: sqlite
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';
import { createAllocator } from 'idframe';
import { print, url } from './parts/support.mjs';

if (isMainThread) {
  for (const ending of ['ends', 'ends', 'is terminated']) {
    const worker = new Worker(import.meta.filename);
    const exited = once(worker, 'exit');
    print(ending, ...(await once(worker, 'message')));
    await (ending === 'ends' ? exited : worker.terminate());
  }
  const { stdout } = spawnSync('ps', ['-o', 'comm=', '--ppid', String(process.pid)], { encoding: 'utf8' });
  print('children', stdout.trim().split('\n'));
} else {
  const ids = createAllocator({ url });
  const id = await ids.sequence('orders').next();
  await ids.close();
  parentPort.postMessage(id);
}
