import { once } from 'node:events';
import type { Entrant } from './contender.js';

const [file, name = ''] = process.argv.slice(2);
process.on('disconnect', () => process.exit());
const [setup] = await once(process, 'message');
const entrant: Entrant<unknown> = (await import(`./contenders/${file}.js`))[name];
const measure = await entrant(setup);
process.on('message', async (amount: number) => process.send?.((await measure(amount)) as object));
process.send?.('ready');
