import './stores/drivers/dependencies.js';

export * from './api.js';
