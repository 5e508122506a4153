import { createAllocator } from 'idframe';
import { url } from './support.mjs';

const ids = createAllocator({ url });
const firsts = Array.from({ length: 30 }, (_, index) =>
  ids.sequence(`s${index}`, { start: (index + 1) * 1000 }).next(),
);
console.log(JSON.stringify(await Promise.all(firsts)));
await ids.close();
