// releases: 36a083b
// databases: sqlite postgres mysql
import { mock } from 'node:test';
import { createAllocator } from 'idframe';
import { drawOnMany, url } from './parts/support.mjs';

mock.timers.enable();
await drawOnMany(createAllocator({ url }));
