// releases: ac44963
// databases: postgres
import { keysFromHooks } from './parts/hooks.mjs';

await keysFromHooks();
