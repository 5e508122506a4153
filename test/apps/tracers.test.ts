import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, it, onTestFinished } from 'vitest';
import { onEach } from '../support/databases.js';
import { succeed } from '../support/programs.js';
import { apps, folderIn } from './apps.js';

const DRAW = `const ids = idframe.createAllocator({ url: process.env.URL, table: process.env.TABLE });
  const orders = ids.sequence('orders');
  for (let frame = 0; frame < 5; frame++) await orders.lease(10);
  const id = await orders.next();
  await ids.close();`;

async function mockAgent() {
  let received = '';
  const server = createServer((request, response) => {
    request.on('data', (bytes) => {
      received += bytes.toString('latin1');
    });
    request.on('end', () => response.end('{}'));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const env = {
    DD_TRACE_AGENT_URL: `http://127.0.0.1:${server.address().port}`,
    DD_INSTRUMENTATION_TELEMETRY_ENABLED: 'false',
    DD_REMOTE_CONFIGURATION_ENABLED: 'false',
    DD_CRASHTRACKING_ENABLED: 'false',
    DD_TRACE_STARTUP_LOGS: 'false',
  };
  return { env, received: () => received };
}

onEach(['postgres', 'pgbouncer', 'mysql'], 'under a tracer', (sandbox) => {
  it.each([
    ['app.cjs', 'disabled'],
    ['app.mjs', 'full'],
  ])('dd-trace sees the reservations of %s, with DBM propagation %s', async (file, propagation) => {
    const { url, table } = await sandbox();
    const agent = await mockAgent();
    const cwd = folderIn(apps.shop, {
      'app.cjs': `const idframe = require('idframe'); (async () => { ${DRAW} console.log(id); })();`,
      'app.mjs': `import * as idframe from 'idframe'; ${DRAW} console.log(id);`,
    });
    const env = { ...agent.env, URL: url, TABLE: table, DD_DBM_PROPAGATION_MODE: propagation };
    const flags = file === 'app.cjs' ? ['-r', 'dd-trace/init'] : ['--import', 'dd-trace/initialize.mjs'];
    expect(await succeed(process.execPath, [...flags, file], { cwd, env })).toBe('51\n');
    expect(agent.received()).toMatch(new RegExp(`UPDATE .${table}`));
  });

  it('OpenTelemetry ends every span that it starts', async () => {
    const { url, table } = await sandbox();
    const cwd = folderIn(apps.shop, {
      'app.cjs': `const spans = { started: 0, ended: 0 };
        const counter = { onStart: () => spans.started++, onEnd: () => spans.ended++, forceFlush() {}, shutdown() {} };
        new (require('@opentelemetry/sdk-trace-node').NodeTracerProvider)({ spanProcessors: [counter] }).register();
        require('@opentelemetry/instrumentation').registerInstrumentations({ instrumentations: [
          new (require('@opentelemetry/instrumentation-pg').PgInstrumentation)(),
          new (require('@opentelemetry/instrumentation-mysql2').MySQL2Instrumentation)(),
        ] });
        const idframe = require('idframe');
        (async () => { ${DRAW} console.log(JSON.stringify({ id, ...spans })); })();`,
    });
    const env = { URL: url, TABLE: table };
    const { id, started, ended } = JSON.parse(await succeed(process.execPath, ['app.cjs'], { cwd, env }));
    expect([id, started > 6, ended]).toEqual([51, true, started]);
  });
});
