// releases: 36a083b
// databases: sqlite
import { compile } from './parts/compile.mjs';

compile({
  'ids.cts': `import { createAllocator } from 'idframe';
    export const ids = createAllocator({ url: 'sqlite:ids.db' });
    export const orders = ids.sequence('orders');`,
  'app.mts': `import type { Allocator, Sequence } from 'idframe';
    import { ids, orders } from './ids.cjs';
    export const typed: [Allocator, Sequence] = [ids, orders];`,
});
