import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';

export interface PrismaSetUp {
  provider?: string;
  previewFeatures?: string[];
}

/** The Prisma that a folder would load. */
export function prismaOf(folder: string): { program: string; major: number } {
  const require = createRequire(resolve(folder, 'schema.prisma'));
  const manifest = require.resolve('prisma/package.json');
  return { program: join(dirname(manifest), 'build/index.js'), major: Number.parseInt(require(manifest).version, 10) };
}

export function writePrismaSchema(folder: string, models: string, setUp: PrismaSetUp = {}): void {
  const { provider = 'postgresql', previewFeatures = [] } = setUp;
  mkdirSync(folder, { recursive: true });
  // Prisma 6 would download a query engine, and wants a URL even beside a driver adapter.
  const [engine, url] =
    prismaOf(folder).major < 7
      ? [
          'engineType = "client"',
          `url = "${provider === 'sqlite' ? 'file:unused' : `${provider}://127.0.0.1:1/unused`}"`,
        ]
      : ['', ''];
  const generator = `provider = "prisma-client-js"\noutput = "generated"\npreviewFeatures = ${JSON.stringify(previewFeatures)}`;
  const header = `generator client {\n${generator}\n${engine}\n}\ndatasource db {\nprovider = "${provider}"\n${url}\n}`;
  writeFileSync(join(folder, 'schema.prisma'), `${header}\n${models}`);
}

/** Nothing here needs a native engine, and naming any program as one keeps Prisma from downloading it. */
export const PRISMA_ENV = {
  PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
  PRISMA_QUERY_ENGINE_LIBRARY: process.execPath,
  CHECKPOINT_DISABLE: '1',
};

/** Generates a client for these models into `folder`/generated. */
export function generatePrismaClient(folder: string, models: string, setUp: PrismaSetUp = {}): void {
  writePrismaSchema(folder, models, setUp);
  const args = [prismaOf(folder).program, 'generate', '--schema', 'schema.prisma'];
  execFileSync(process.execPath, args, { cwd: folder, env: { ...process.env, ...PRISMA_ENV }, stdio: 'pipe' });
}
