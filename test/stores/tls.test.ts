import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { allocator } from '../support/databases.js';
import { MariadbServer, mariadbProgram } from '../support/mariadb-server.js';
import { embeddedPostgres, PostgresServer } from '../support/postgres-server.js';
import { suiteNeedingProgram } from '../support/requirements.js';
import { findProgram, serverFolder, serverUser } from '../support/system.js';

const SERVERS = [
  {
    name: 'postgres',
    found: embeddedPostgres(),
    create: () => PostgresServer.create(),
    withTls: (key, cert) => ({ ssl: 'on', ssl_key_file: key, ssl_cert_file: cert }),
    words: {
      mode: 'sslmode',
      ca: 'sslrootcert',
      prefer: 'prefer',
      require: 'require',
      verifyCa: 'verify-ca',
      full: 'verify-full',
    },
  },
  {
    name: 'mysql',
    found: mariadbProgram,
    create: () => MariadbServer.create(),
    withTls: (key, cert) => [`--ssl-key=${key}`, `--ssl-cert=${cert}`],
    words: {
      mode: 'ssl-mode',
      ca: 'ssl-ca',
      prefer: 'PREFERRED',
      require: 'REQUIRED',
      verifyCa: 'VERIFY_CA',
      full: 'VERIFY_IDENTITY',
    },
  },
];

for (const { name, found, create, withTls, words } of SERVERS) {
  suiteNeedingProgram(name, found && findProgram('openssl'), `TLS options on ${name}`, () => {
    it('hold against a server without TLS, and one whose certificate names another host', async () => {
      const server = await create();
      const folder = serverFolder('tls');
      onTestFinished(() => server.destroy().then(() => rmSync(folder, { recursive: true })));
      const outcome = (mode, ca = '') =>
        allocator({ url: `${server.url}?${words.mode}=${mode}${ca && `&${words.ca}=${ca}`}` })
          .check()
          .then(
            () => 'connected',
            (error) => error.message.slice(0, 6),
          );
      expect([await outcome(words.prefer), await outcome(words.require)]).toEqual(['connected', 'No TLS']);

      const [key, cert] = [join(folder, 'key'), join(folder, 'cert')];
      const request = [
        'req',
        '-x509',
        '-newkey',
        'rsa:2048',
        '-nodes',
        '-subj',
        '/CN=db.example',
        '-keyout',
        key,
        '-out',
        cert,
      ];
      execFileSync('openssl', request, { ...serverUser, stdio: 'ignore' });
      await server.crash();
      await server.start(withTls(key, cert));
      const outcomes = [
        outcome(words.require),
        outcome(words.verifyCa),
        outcome(words.verifyCa, cert),
        outcome(words.full, cert),
      ];
      expect(await Promise.all(outcomes)).toEqual(['connected', 'No TLS', 'connected', 'No TLS']);
    });
  });
}
