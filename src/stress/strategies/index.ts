import type { StrategyName } from '../plan.js';
import { inCallerTransaction, readThenWrite, unguardedRefill, updateThenSelect } from './broken.js';
import { idframe } from './idframe.js';
import type { Setting, Strategy } from './strategy.js';

export const STRATEGIES: Record<StrategyName, (setting: Setting) => Strategy | Promise<Strategy>> = {
  'update-then-select': updateThenSelect,
  'read-then-write': readThenWrite,
  'in-caller-transaction': inCallerTransaction,
  'unguarded-refill': unguardedRefill,
  idframe,
};
