// releases: ac44963
// databases: sqlite
import { compile } from './parts/compile.mjs';

compile({
  'store.mts': `import { type FrameStore, memoryStore } from 'idframe';
    const inner = memoryStore();
    export const store: FrameStore = {
      ...inner,
      concurrency: inner.concurrency ?? 4,
      claim: (name, { to }, attempt) => inner.advance(name, to, attempt).then(() => to),
    };`,
});
