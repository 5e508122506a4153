import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Generates a client for these models into `folder`/generated. Run from the project's root. */
export function generatePrismaClient(folder: string, models: string): void {
  const schema = join(folder, 'schema.prisma');
  const header =
    'generator client {\n  provider = "prisma-client-js"\n  output = "generated"\n}\ndatasource db {\n  provider = "postgresql"\n}';
  mkdirSync(folder, { recursive: true });
  writeFileSync(schema, `${header}\n${models}`);
  // The client needs no schema engine, and naming any program as one keeps Prisma from downloading it.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
  execFileSync(process.execPath, ['node_modules/prisma/build/index.js', 'generate', '--schema', schema], {
    env,
    stdio: 'pipe',
  });
}
