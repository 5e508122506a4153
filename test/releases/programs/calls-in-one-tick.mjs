// releases: 36a083b ac44963
// databases: sqlite postgres
import { createAllocator } from 'idframe';
import { url } from './parts/support.mjs';

const ids = createAllocator({ url });
const [a, b] = [ids.sequence('a'), ids.sequence('b', { max: 100 })];
console.log(await Promise.all([a.next(), a.advanceTo(1000), a.next()]));
console.log(await Promise.all([b.advanceTo(10), b.lease(20), b.advanceTo(100)]));
console.log(await Promise.all([10, 20].map(a.lease.bind(a))));
await ids.close();
