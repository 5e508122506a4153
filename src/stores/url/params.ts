import { existsSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { type IdframeError, invalid, show } from '../../errors.js';

interface Param {
  spelling: string;
  value: string;
  /** Where an unquoted password runs into a separator, its tail looks like an option, and must not be printed. */
  mayBeSecret: boolean;
}

const PASSWORD_KEYS = ['password', 'pwd'];
const POOL_KEYS =
  `pooling minpoolsize maxpoolsize minimumpoolsize maximumpoolsize connectionlimit pooltimeout connecttimeout
  connectiontimeout timeout logintimeout commandtimeout sockettimeout connectionlifetime persistsecurityinfo
  pool poolsize reconnect maxconnectionlifetime maxidleconnectionlifetime connectionidlelifetime wrapperplugins`.split(
    /\s+/,
  );

function canonical(key: string): string {
  return key.toLowerCase().replace(/[\s_-]/g, '');
}

/** A connection string's options. Each must be taken, ignored on purpose, or refused: none is dropped unseen. */
export class Params {
  readonly #params = new Map<string, Param>();

  constructor(pairs: Iterable<readonly [key: string, value: string, wasQuoted?: boolean]>, mayBeSecret = false) {
    let suspect = mayBeSecret;
    for (const [spelling, value, wasQuoted] of pairs) {
      const key = canonical(spelling);
      const param = { spelling, value, mayBeSecret: suspect };
      if (this.#params.has(key) && this.#params.get(key)?.value !== value)
        throw refusal(param, 'is given twice. Keep one');
      this.#params.set(key, param);
      suspect = mayBeSecret || (PASSWORD_KEYS.includes(key) && !wasQuoted);
    }
  }

  has(...keys: string[]): boolean {
    return keys.some((key) => this.#params.has(canonical(key)));
  }

  peek(key: string): string | undefined {
    return this.#params.get(canonical(key))?.value;
  }

  /** The value under any of these names, or `fromUrl`. Where several are given they must agree. */
  take(keys: string | string[], fromUrl?: string): string | undefined {
    let found = fromUrl || undefined;
    for (const key of [keys].flat()) {
      const value = this.peek(key);
      this.#params.delete(canonical(key));
      if (found !== undefined && value && value !== found) {
        throw invalid(`The connection string gives ${show(key)} twice, with different values. Keep one.`);
      }
      found ??= value || undefined;
    }
    return found;
  }

  /** Looks the value up in `choices`, whose keys are in lower case with no separators. */
  takeChoice<T>(keys: string | string[], choices: Record<string, T>): T | undefined {
    const value = this.take(keys);
    if (value === undefined) return undefined;
    if (Object.hasOwn(choices, canonical(value))) return choices[canonical(value)];
    throw invalid(
      `The connection option ${show([keys].flat()[0])} must be one of: ${Object.keys(choices).join(', ')}.`,
    );
  }

  takeBoolean(keys: string | string[]): boolean | undefined {
    return this.takeChoice(keys, {
      true: true,
      yes: true,
      1: true,
      on: true,
      false: false,
      no: false,
      0: false,
      off: false,
    });
  }

  /** Prisma's paths start from its own folder. */
  takeFile(keys: string[]): Uint8Array | undefined {
    const path = this.take(keys);
    if (path === undefined) return undefined;
    try {
      return readFileSync(existsSync(path) ? path : resolve('prisma', path));
    } catch {
      throw invalid(
        `The file ${show(path)} of the connection option ${show(keys[0])} cannot be read. Check its path and rights.`,
      );
    }
  }

  /**
   * `harmless` options tune a pool or a session in ways that cannot matter to us, and so do pool sizes and
   * time-outs. `unsupported` ones are known not to be part of a password, and so can always be named.
   */
  finish(harmless: string, unsupported: string): void {
    for (const key of [...POOL_KEYS, ...harmless.split(/\s+/)]) this.#params.delete(canonical(key));
    if (this.has('cloudSqlInstance')) {
      throw invalid(
        'The connection option "cloudSqlInstance" needs Google\'s Java connector. Run the Cloud SQL Auth Proxy and name its address or its socket, without "socketFactory".',
      );
    }
    const known = unsupported.split(/\s+/).map(canonical);
    for (const [key, param] of this.#params) {
      const cure = "is not supported. Remove it, or make a store with the driver's own options";
      throw refusal({ ...param, mayBeSecret: param.mayBeSecret && !known.includes(key) }, cure);
    }
  }
}

function refusal({ spelling, mayBeSecret }: Param, complaint: string): IdframeError {
  if (!mayBeSecret) return invalid(`The connection option ${show(spelling)} ${complaint}.`);
  return invalid(
    `The connection option next to the password ${complaint}. If it is part of the password, quote or percent-encode the password.`,
  );
}
