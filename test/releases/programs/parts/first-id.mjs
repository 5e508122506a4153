import { createAllocator } from 'idframe';

const ids = createAllocator({ url: process.env.URL });
console.log(await ids.sequence('orders').take(2));
await ids.close();
