import { execFileSync, spawn } from 'node:child_process';
import { cpSync, existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { findProgram, stopProcess } from './system.js';

const SOURCES = 'test/java';
const CLASSES = 'build/java';

const jars = (names: string): string[] =>
  `postgresql ${names}`.split(/\s+/).map((name) => `/usr/share/java/${name}.jar`);

/** Debian's packages; see .ci/run. */
const LIBRARIES = {
  eclipselink: jars('eclipselink eclipselink-jpa-2.1-spec geronimo-jta-1.2-spec'),
  hibernate: jars(`hibernate-core hibernate-commons-annotations geronimo-jpa_2.0_spec geronimo-jta-1.2-spec antlr
    commons-collections3 dom4j javassist slf4j-api slf4j-nop`),
  openjpa: jars(
    `openjpa openjpa-persistence-jdbc geronimo-jpa_2.0_spec geronimo-jta-1.2-spec commons-collections3 commons-lang commons-pool serp`,
  ),
};

export interface PeerKind {
  library: keyof typeof LIBRARIES;
  args: string[];
}

export const ECLIPSELINK: PeerKind = { library: 'eclipselink', args: ['EclipseLinkPeer'] };
export const ECLIPSELINK_IN_AUTOCOMMIT: PeerKind = { library: 'eclipselink', args: ['AutocommitPeer'] };
export const OPENJPA: PeerKind = { library: 'openjpa', args: ['JpaPeer'] };

export function hibernate(generator: string, ...parameters: string[]): PeerKind {
  return { library: 'hibernate', args: ['HibernatePeer', `org.hibernate.id.${generator}`, ...parameters] };
}

export function hibernateTable(optimizer: string, size: number, ...more: string[]): PeerKind {
  return hibernate(
    'enhanced.TableGenerator',
    'segment_value=items',
    `optimizer=${optimizer}`,
    `increment_size=${size}`,
    ...more,
  );
}

export const hasJavaPeers = findProgram('javac') !== undefined && Object.values(LIBRARIES).flat().every(existsSync);

export const JAVA_MISSING =
  "the Java peers need a JDK and Debian's EclipseLink, Hibernate and OpenJPA; .ci/run lists the packages";

/** Run from the project's root. Java 8 byte code, because OpenJPA reads no newer. */
export function compilePeers(): void {
  const sources = readdirSync(SOURCES).flatMap((file) => (file.endsWith('.java') ? [join(SOURCES, file)] : []));
  const classPath = [...LIBRARIES.eclipselink, ...LIBRARIES.hibernate].join(delimiter);
  execFileSync('javac', [
    '--release',
    '8',
    '-Xlint:all,-options,-path',
    '-Werror',
    '-proc:none',
    '-cp',
    classPath,
    '-d',
    CLASSES,
    ...sources,
  ]);
  cpSync(join(SOURCES, 'META-INF'), join(CLASSES, 'META-INF'), { recursive: true });
}

export interface Peer {
  /** Sends one line, and resolves to the number that answers it. */
  ask(order: string): Promise<number>;
  stop(): Promise<void>;
}

/** Resolves once the peer has made its tables in `schema`. */
export async function startPeer({ library, args }: PeerKind, postgresUrl: string, schema: string): Promise<Peer> {
  const { host, pathname, username, password } = new URL(postgresUrl);
  const JDBC_URL = `jdbc:postgresql://${host}${pathname}?user=${username}&password=${password}&currentSchema=${schema}`;
  const classPath = [CLASSES, ...LIBRARIES[library]].join(delimiter);
  const child = spawn('java', ['-cp', classPath, ...args], { env: { ...process.env, JDBC_URL } });
  let errors = '';
  child.stderr.on('data', (text) => {
    errors += text;
  });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const nextLine = async (): Promise<string> => {
    const { value, done } = await lines.next();
    if (done) throw new Error(`${args[0]} ended: ${errors}`);
    return value;
  };
  while ((await nextLine()) !== 'ready');
  return {
    async ask(order) {
      child.stdin.write(`${order}\n`);
      return Number(await nextLine());
    },
    stop: () => stopProcess(child, 'SIGKILL'),
  };
}
