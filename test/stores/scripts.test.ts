import { describe, expect, it } from 'vitest';
import { allScripts } from '../../src/cli/sql.js';
import { DIALECTS, scriptsFor } from '../../src/stores/dialects.js';
import { compose } from '../support/containers.js';
import { idframe } from '../support/programs.js';

const ORDER = { table: 1, routine: 2, grants: 3, series: 4, 'series-grants': 5 };

describe.each(Object.keys(DIALECTS))('sql/%s', (name) => {
  const scripts = allScripts(DIALECTS[name]);

  // The source writes these files: run "npm run sql" after changing it.
  it.each(Object.keys(scripts))('holds the %s that the source defines', (part) =>
    expect(`${scripts[part]}\n`).toMatchFileSnapshot(`../../sql/${name}/${ORDER[part]}-${part}.sql`),
  );

  it("holds the witness's table, which the command prints only when asked", async () => {
    const { stdout } = await idframe(['sql', name, '--only', 'witness']);
    await expect(stdout).toMatchFileSnapshot(`../../sql/${name}/witness.sql`);
  });

  it('is what the command prints', async () => {
    expect((await idframe(['sql', name.toUpperCase()])).stdout).toBe(`${Object.values(scripts).join('\n\n')}\n`);
  });
});

it('refuses a table name that a client could take for a command', () => {
  expect(() => scriptsFor(DIALECTS.mssql, 'a$(b)')).toThrow(/No script can be written/);
});

it.each(Object.entries(compose.services))(
  'docker-compose.yml pins %s, checks its health, and binds it to loopback',
  (_, service) => {
    expect(service.build ?? service.image).toMatch(/^\.$|:\d+[.-]\w+/);
    expect(service.healthcheck.test[0]).toBe('CMD');
    expect(service.ports.filter((port) => !port.startsWith('127.0.0.1:'))).toEqual([]);
  },
);
