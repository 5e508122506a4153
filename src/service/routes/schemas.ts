import { ERROR_CODES } from '../../errors.js';
import type { Role } from '../access.js';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Who may call the route. Default `'drawer'`. */
    role?: Role;
  }
}

type Schema = Record<string, unknown>;

export interface Named {
  Params: { name: string };
}

export const ID = { type: 'string', pattern: '^[0-9]+$', description: 'A decimal ID, exact to 64 bits' };
export const ID_INPUT = {
  anyOf: [{ type: 'integer' }, { type: 'string' }],
  description: 'Above 2^53-1 it must be a string',
};
export const TEXT = { type: 'string' };

export function object(properties: Record<string, Schema>, required = Object.keys(properties)): Schema {
  return { type: 'object', properties, additionalProperties: false, ...(required.length > 0 && { required }) };
}

export const NAME = object({ name: { type: 'string', description: '1 to 200 characters, percent-encoded' } });

export const STATE = object({
  name: TEXT,
  next: { ...ID, description: 'The first ID that nobody has reserved' },
  frameSize: { type: 'integer', nullable: true },
  max: { ...ID, nullable: true },
});

const PROBLEM = object({
  type: TEXT,
  title: TEXT,
  status: { type: 'integer' },
  detail: TEXT,
  code: { type: 'string', enum: ERROR_CODES },
});

export function answer(description: string, json: Schema | undefined, text?: string): Schema {
  const content = {
    ...(json && { 'application/json': { schema: json } }),
    ...(text && { 'text/plain': { schema: { ...TEXT, description: text } } }),
  };
  return { description, content };
}

export function responses(successes: Record<number, Schema>): Schema {
  const problem = { description: 'An RFC 9457 problem', content: { 'application/problem+json': { schema: PROBLEM } } };
  return { ...successes, '4xx': problem, '5xx': problem };
}
