import { InvalidArgumentError } from 'commander';
import type { LayoutOptions } from '../index.js';

const FORM = 'Write NAME, NAME:option=value,option=value, or a JSON object.';

function typed(key: string, value: string): unknown {
  if (key === 'keyColumn' && /^(none|null|)$/i.test(value)) return null;
  if (['allocationSize', 'initialValue'].includes(key) && /^\d+$/.test(value)) return Number(value);
  if (key === 'storedLastUsed' && /^(true|false)$/.test(value)) return value === 'true';
  return value;
}

/** Reads `leaf`, `hibernate:version=6.4,optimizer=pooled,allocationSize=50`, or JSON. The library checks the rest. */
export function layoutFlag(input: string): LayoutOptions {
  const text = input.trim();
  if (text.startsWith('{')) {
    try {
      return JSON.parse(text);
    } catch {
      throw new InvalidArgumentError(`It is not valid JSON. ${FORM}`);
    }
  }
  const [, kind, rest = ''] = /^([\w-]+)\s*(?:[:,](.*))?$/s.exec(text) ?? [];
  const pairs = rest.split(',').filter((pair) => pair.trim() !== '');
  if (!kind || pairs.some((pair) => !pair.includes('='))) throw new InvalidArgumentError(FORM);
  const options = pairs.map((pair) => {
    const key = pair
      .slice(0, pair.indexOf('='))
      .trim()
      .replace(/-(\w)/g, (_, letter: string) => letter.toUpperCase());
    return [key, typed(key, pair.slice(pair.indexOf('=') + 1).trim())];
  });
  return { ...Object.fromEntries(options), kind };
}
