// releases: 36a083b
// databases: postgres
import { keysFromHooks } from './parts/hooks.mjs';

// That release took no options, and ignored this one.
await keysFromHooks({ keysBeforeHooks: false });
