import { invalid, show } from '../../errors.js';
import { decode } from './syntax.js';
import type { Target } from './target.js';

/** Prisma's, which cannot matter to us. */
const POOL_OPTIONS = /\?(?:(?:connection_limit|socket_timeout|pool_timeout)=\d+(?:&|$))+$/;

export function isSqliteFile(path: string): boolean {
  return /\.(db3?|sqlite3?)$/i.test(path);
}

/** A mistyped server's address must never pass for a file, whose counters would start again at 1. */
export function isBarePath(text: string): boolean {
  return isSqliteFile(text) && /^(?:(?:\.{0,2}\/(?!\/)|\.{1,2}\\|[a-z]:[\\/])[^\n]*|[^:@=;~\n]+)$/i.test(text);
}

export function sqliteTarget(rest: string, isEncoded: boolean): Target {
  const path = rest.replace(/^\/\/(?:\/(?=[a-z]:|:memory:))?/i, '').replace(POOL_OPTIONS, '');
  const option = /\?(\w+)=/.exec(path)?.[1];
  if (option)
    throw invalid(`The SQLite option ${show(option)} is not supported. Give the path alone, as in sqlite:ids.db.`);
  if (path === '') throw invalid('The SQLite URL names no file. Give one, as in sqlite:ids.db.');
  return { dialect: 'sqlite', path: isEncoded ? decode(path) : path };
}
