// releases: 36a083b
// databases: sqlite
import { compile } from './parts/compile.mjs';

compile({
  'store.mts': `import { createAllocator, createStore, type FrameStore } from 'idframe';
    const inner = createStore('sqlite:ids.db');
    class Limited implements FrameStore {
      private concurrency = { most: 4 };
      reserve = inner.reserve; create = inner.create; advance = inner.advance;
      read = inner.read; list = inner.list; close = inner.close;
    }
    createAllocator({ store: new Limited() });`,
});
