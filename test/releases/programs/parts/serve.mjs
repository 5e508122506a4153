import { COMMAND, url } from './support.mjs';

process.argv.push('serve', '--port', '0', '--url', url);
await import(COMMAND);
