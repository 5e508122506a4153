import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { allocator, onEach, withCredentials } from '../support/databases.js';
import { MariadbServer, mariadbProgram } from '../support/mariadb-server.js';
import { PostgresServer, postgresHome } from '../support/postgres-server.js';
import { launchScript } from '../support/programs.js';
import { proxied } from '../support/proxied.js';
import { suiteNeedingProgram } from '../support/requirements.js';
import { findProgram, PASSWORD } from '../support/system.js';

const openssl = findProgram('openssl');

function outcome(url) {
  return allocator({ url })
    .check()
    .then(
      () => 'connected',
      (error) => `${error.code}: ${error.message}`,
    );
}

async function drawInProcess(url) {
  const source = "console.log(await idframe.createAllocator(data).sequence('s').next())";
  return launchScript(source, { url }).finished;
}

onEach(['postgres', 'pgbouncer', 'mysql'], 'a server without TLS', (sandbox) => {
  it('is used over one connection where TLS is preferred, and never where it is required', async () => {
    const { proxy, url } = await proxied((await sandbox()).url);
    expect([await outcome(url), await outcome(`${url}?sslmode=prefer`)]).toEqual(['connected', 'connected']);
    expect(proxy.connectedAt).toHaveLength(2);
    for (const mode of ['require', 'verify-ca', 'verify-full']) {
      expect(await outcome(`${url}?sslmode=${mode}`)).toMatch(/No TLS.*Turn TLS on at the server/);
    }
  });
});

suiteNeedingProgram('postgres', postgresHome && openssl, 'PostgreSQL with TLS', () => {
  let server;
  let files;
  const as = (user, query = '') => outcome(`${withCredentials(server.url, user, PASSWORD)}?${query}`);
  beforeAll(async () => {
    files = selfSigned('DNS:localhost');
    server = await PostgresServer.create();
    const users = ['secure', 'plain', 'trusted', 'clear', 'stranger', 'certified'];
    await server.query(users.map((user) => `CREATE USER ${user} SUPERUSER PASSWORD '${PASSWORD}'`).join(';'));
    const rules = { postgres: 'host scram-sha-256', secure: 'hostssl scram-sha-256', plain: 'hostnossl scram-sha-256' };
    const lines = Object.entries({ ...rules, trusted: 'hostssl trust', clear: 'hostssl password' });
    const hba = join(server.folder, 'hba');
    lines.push(['certified', 'hostssl scram-sha-256 clientcert=verify-ca']);
    writeFileSync(hba, lines.map(([user, rule]) => `${rule.replace(' ', ` all ${user} all `)}\n`).join(''));
    await server.stop();
    await server.start({
      ssl: 'on',
      ssl_key_file: files.key,
      ssl_cert_file: files.cert,
      ssl_ca_file: files.cert,
      hba_file: hba,
    });
  });
  afterAll(() => server?.destroy().then(files.remove));

  it('serves a plain URL under hostssl lines, and lets the process end', async () => {
    const url = withCredentials(server.url, 'secure', PASSWORD);
    expect(await drawInProcess(url)).toEqual({ status: 0, stdout: '1\n', stderr: '' });
    expect(await as('secure', 'sslmode=disable')).toMatch(/UNAUTHORIZED.*without TLS.*sslmode=require/);
  });

  it('goes without TLS under hostnossl lines, unless TLS is required', async () => {
    expect(await as('plain')).toBe('connected');
    expect(await as('plain', 'sslmode=require')).toMatch(/UNAUTHORIZED.*SSL encryption.*Allow this address/);
    expect(await as('stranger')).toMatch(/UNAUTHORIZED.*SSL encryption.*Allow this address/);
  });

  it('checks what it is asked to, and names the option that checks less', async () => {
    const ca = `sslrootcert=${files.cert}`;
    expect(await as('secure', 'sslmode=verify-ca')).toMatch(/No TLS.*self.signed.*sslrootcert=FILE.*sslmode=require/);
    expect(await as('secure', 'sslmode=require')).toBe('connected');
    for (const query of [ca, `${ca}&sslmode=verify-full`]) {
      expect(await as('secure', query)).toMatch(/No TLS.*altnames.*sslmode=verify-ca/);
    }
    expect(await as('secure', `${ca}&sslmode=verify-ca`)).toBe('connected');
    expect(await as('secure', `${ca}&host=localhost`)).toBe('connected');
  });

  it('names a missing client certificate, and its cure works', async () => {
    expect(await as('certified', 'sslmode=require')).toMatch(/UNAUTHORIZED.*sslcert=FILE and sslkey=FILE/);
    expect(await as('certified', `sslmode=require&sslcert=${files.cert}&sslkey=${files.key}`)).toBe('connected');
  });

  it('names what is wrong with a client certificate', async () => {
    const other = selfSigned('DNS:other');
    onTestFinished(other.remove);
    const locked = `${other.key}.locked`;
    execFileSync('openssl', ['pkey', '-in', files.key, '-aes256', '-passout', 'pass:secret', '-out', locked]);
    const presenting = (cert, key) => as('certified', `sslmode=require&sslcert=${cert}&sslkey=${key}`);
    expect(await presenting(files.cert, locked)).toMatch(/No TLS.*sslpassword/);
    expect(await presenting(files.cert, `${locked}&sslpassword=secret`)).toBe('connected');
    expect(await presenting(files.cert, other.key)).toMatch(/No TLS.*belong together/);
    expect(await presenting(other.cert, other.key)).toMatch(/No TLS.*a CA that the server trusts/);
  });

  it('opens TLS directly', async ({ skip }) => {
    const [{ server_version_num }] = await server.query('SHOW server_version_num');
    skip(Number(server_version_num) < 170000, 'direct TLS needs PostgreSQL 17');
    expect(await as('secure', 'sslnegotiation=direct')).toBe('connected');
  });

  it("reads Prisma's sslcert as the CA", async () => {
    const strict = 'sslmode=require&sslaccept=strict';
    expect(await as('secure', `${strict}&sslcert=${files.cert}&host=localhost`)).toBe('connected');
    expect(await as('secure', `${strict}&sslcert=${files.cert}`)).toMatch(/No TLS.*altnames/);
    expect(await as('secure', `${strict}&host=localhost`)).toMatch(/No TLS.*self.signed/);
  });

  it.each([
    ['secure', /^connected$/],
    ['trusted', /UNAUTHORIZED.*without a password.*channel_binding=prefer/],
    ['clear', /UNAUTHORIZED.*without SCRAM/],
    ['plain', /UNAUTHORIZED.*offers no channel binding/],
  ])('enforces channel_binding=require for %s', async (user, expected) => {
    expect(await as(user, 'channel_binding=require')).toMatch(expected);
    expect(await as(user, 'channel_binding=prefer')).toBe('connected');
  });
});

suiteNeedingProgram('mysql', mariadbProgram && openssl, 'MariaDB with require_secure_transport', () => {
  let server;
  let files;
  const using = (query) => outcome(`${server.url}?${query}`);
  beforeAll(async () => {
    files = selfSigned('DNS:db.example');
    server = await MariadbServer.create([
      `--ssl-key=${files.key}`,
      `--ssl-cert=${files.cert}`,
      `--ssl-ca=${files.cert}`,
    ]);
    await server.query(`GRANT ALL ON *.* TO certified IDENTIFIED BY '${PASSWORD}' REQUIRE X509`);
    await server.query('SET GLOBAL require_secure_transport = ON');
  });
  afterAll(() => server?.destroy().then(files.remove));

  it('serves a plain URL, and lets the process end', async () => {
    expect(await drawInProcess(server.url)).toEqual({ status: 0, stdout: '1\n', stderr: '' });
    expect(await using('useSSL=false')).toMatch(/UNAUTHORIZED.*requires TLS.*sslmode=require/);
    expect(await using('sslmode=require&enabledTLSProtocols=TLSv1.1,TLSv1.2')).toBe('connected');
  });

  it('checks what it is asked to, and names the option that checks less', async () => {
    const ca = `ssl-ca=${files.cert}`;
    for (const query of ['useSSL=true', 'ssl-mode=VERIFY_CA']) {
      expect(await using(query)).toMatch(/No TLS.*self.signed.*ssl-ca=FILE.*sslMode=REQUIRED/);
    }
    expect(await using('useSSL=true&sslMode=REQUIRED')).toBe('connected');
    for (const query of [ca, `${ca}&ssl-mode=VERIFY_IDENTITY`, `sslcert=${files.cert}&sslaccept=strict`]) {
      expect(await using(query)).toMatch(/No TLS.*altnames.*sslMode=VERIFY_CA/);
    }
    expect(await using(`${ca}&sslMode=VERIFY_CA`)).toBe('connected');
  });

  it('names a missing client certificate, and its cure works', async () => {
    const url = `${withCredentials(server.url, 'certified', PASSWORD)}?sslMode=REQUIRED`;
    expect(await outcome(url)).toMatch(/UNAUTHORIZED.*client certificate/);
    expect(await outcome(`${url}&ssl-cert=${files.cert}&ssl-key=${files.key}`)).toBe('connected');
  });
});

it("asks for a MySQL 8 server's RSA key only if allowed, and never sends it the password in clear", async () => {
  const packet = (order, hex) => {
    const body = Buffer.from(hex.replaceAll(' ', ''), 'hex');
    return Buffer.concat([Buffer.from([body.length, 0, 0, order]), body]);
  };
  const plugin = Buffer.from('caching_sha2_password\0').toString('hex');
  const greeting = `0a 382e3400 01000000 ${'61'.repeat(8)} 00 fff7 ff 0200 ff01 15 ${'00'.repeat(10)} ${'62'.repeat(12)} 00 ${plugin}`;
  const answers = [];
  // It offers no TLS, and has not seen the account before.
  const server = createServer((socket) => {
    socket.on('error', () => {}).write(packet(0, greeting));
    socket.once('data', () => {
      socket.write(packet(2, '0104'));
      socket.once('data', (answer) => socket.destroy() && answers.push(answer.subarray(4).toString('hex')));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  const url = `mysql://app:s3cret@127.0.0.1:${server.address().port}/shop`;
  expect(await outcome(url)).toMatch(/UNAUTHORIZED.*only over TLS.*allowPublicKeyRetrieval=true/);
  expect(answers).toEqual([]);
  await outcome(`${url}?allowPublicKeyRetrieval=true`);
  expect(answers).toEqual(['02']);
});

suiteNeedingProgram('mysql', mariadbProgram && openssl, 'MariaDB at an IP address', () => {
  it.each([
    ['IP:127.0.0.1', /^connected$/],
    ['DNS:localhost', /does not match/],
  ])('has its certificate for %s checked against that address', async (name, expected) => {
    const { cert, key } = selfSigned(name);
    const server = await MariadbServer.create([`--ssl-cert=${cert}`, `--ssl-key=${key}`]);
    onTestFinished(() => server.destroy());
    expect(await outcome(`${server.url}?ssl-mode=VERIFY_IDENTITY&ssl-ca=${cert}`)).toMatch(expected);
  });
});
