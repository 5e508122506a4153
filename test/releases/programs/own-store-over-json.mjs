// releases: 36a083b ac44963
// databases: sqlite
import { createAllocator, createStore } from 'idframe';
import { url } from './parts/support.mjs';

const inner = createStore(url);
const methods = ['create', 'advance', 'read', 'list', 'close'].map((name) => [name, inner[name].bind(inner)]);

async function reserve(name, request, attempt) {
  const sent = JSON.parse(JSON.stringify({ ...request, max: String(request.max) }));
  const frame = await inner.reserve(name, { ...sent, max: BigInt(sent.max) }, attempt);
  return { ...frame, frameSize: BigInt(frame.frameSize) };
}

const ids = createAllocator({ store: { ...Object.fromEntries(methods), reserve } });
console.log(await ids.sequence('s', { start: 100, frameSize: 10 }).next());
await ids.close();
