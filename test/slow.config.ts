import { defineConfig } from 'vitest/config';
import { SETTINGS, SLOW } from '../vitest.config.js';

export default defineConfig({ test: { ...SETTINGS, include: SLOW, maxWorkers: 3 } });
