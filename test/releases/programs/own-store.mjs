// releases: 36a083b
// databases: sqlite
import { createAllocator, createStore } from 'idframe';
import { drawOnMany, url } from './parts/support.mjs';

const inner = createStore(url);
const methods = ['reserve', 'create', 'advance', 'read', 'list', 'close'].map((name) => [
  name,
  inner[name].bind(inner),
]);
await drawOnMany(createAllocator({ store: { ...Object.fromEntries(methods), concurrency: { most: 4 } } }));
