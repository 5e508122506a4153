import type { FastifyInstance, FastifyRequest } from 'fastify';
import { checkDefinition } from '../../allocator/options.js';
import { invalid } from '../../errors.js';
import { MAX_BATCH_SIZE } from '../../limits.js';
import { BATCH_PATHS, MAX_LEASE } from '../../stores/http/protocol.js';
import { checkInteger, checkKeys, checkName, optional } from '../../validate.js';
import type { Access } from '../access.js';
import { MAX_BATCH_BODY_BYTES } from '../limits.js';
import { toProblem } from '../problems.js';
import type { Sequences } from '../sequences.js';
import { CHECKED_BY_LIBRARY, checkMayCreate, parametersOf } from './manage.js';
import { answer, ID, ID_INPUT, object, responses, TEXT } from './schemas.js';

type Fields = Record<string, unknown>;

/** Once no member has been served for this long, the rest are most likely locked, and the answer leaves without them. */
const STRAGGLER_MS = 500;
const COUNT = { type: 'integer', minimum: 1 };
const REFUSAL = { code: TEXT, detail: TEXT };

function membersOf(request: FastifyRequest): Fields[] {
  const { sequences } = parametersOf(request);
  if (Array.isArray(sequences) && sequences.length <= MAX_BATCH_SIZE) return sequences;
  throw invalid(`The body must be {"sequences":[…]}, with up to ${MAX_BATCH_SIZE} members.`);
}

function nameOf(member: Fields | undefined): Fields {
  return typeof member?.name === 'string' ? { name: member.name } : {};
}

/** Each member has its own result or its own refusal, under the name that it gave. */
function serveAll(members: Fields[], serve: (member: Fields) => Promise<Fields>): Promise<{ results: Fields[] }> {
  const late = { code: 'UNAVAILABLE', detail: 'Its row did not answer with the others. Ask for it alone.' };
  const results: Fields[] = members.map(() => late);
  let left = members.length;
  return new Promise((resolve) => {
    let timer: NodeJS.Timeout | undefined;
    const finish = (): void => {
      clearTimeout(timer);
      left = 0;
      resolve({ results: results.map((result, index) => ({ ...nameOf(members[index]), ...result })) });
    };
    if (left === 0) finish();
    members.forEach(async (member, index) => {
      results[index] = await serve(member).catch((error: unknown) => {
        const { code, message } = toProblem(error);
        return { code, detail: message };
      });
      if (--left <= 0) finish();
      else timer = timer?.refresh() ?? setTimeout(finish, STRAGGLER_MS);
    });
  });
}

function schemaOf(summary: string, member: Record<string, Fields>, result: Record<string, Fields>): object {
  const results = { type: 'array', items: object({ name: TEXT, ...result, ...REFUSAL }, []) };
  return {
    summary,
    body: object({ sequences: { type: 'array', maxItems: MAX_BATCH_SIZE, items: object(member, ['name']) } }),
    response: responses({ 200: answer("Each member's result, or its refusal, in their order", object({ results })) }),
  };
}

export function addBatchRoutes(app: FastifyInstance, sequences: Sequences, access: Access): void {
  const common = { ...CHECKED_BY_LIBRARY, bodyLimit: MAX_BATCH_BODY_BYTES };

  async function lease(member: Fields): Promise<Fields> {
    checkKeys('A member', member, ['name', 'size', 'widenUpTo']);
    const name = checkName(member.name);
    const size = optional(member.size, (value) => checkInteger('size', value, 1, MAX_LEASE));
    const widenUpTo = optional(member.widenUpTo, (value) => checkInteger('widenUpTo', value, 1, MAX_LEASE));
    return sequences.use(name, false, async (sequence) => {
      const frameSize = widenUpTo === undefined ? undefined : (await sequences.describe(name)).frameSize;
      const { first, last } = await sequence.lease(size && Math.max(size, Math.min(frameSize ?? 1, widenUpTo ?? 1)));
      const max = last + (sequence.stats().headroom ?? 0n);
      return { first: String(first), last: String(last), max: String(max), frameSize };
    });
  }

  app.post(
    BATCH_PATHS.frames,
    {
      ...common,
      schema: schemaOf(
        'Lease a range of each of many sequences. Creates none',
        {
          name: TEXT,
          size: COUNT,
          widenUpTo: { ...COUNT, description: "Take the row's frame size if it is larger, up to this" },
        },
        { first: ID, last: ID, max: ID, frameSize: COUNT },
      ),
    },
    (request) => serveAll(membersOf(request), lease),
  );

  app.post(
    BATCH_PATHS.create,
    {
      ...common,
      config: { role: sequences.autoCreate ? 'drawer' : 'admin' },
      schema: schemaOf(
        'Create many sequences, leaving those that exist as they are. Needs the admin token',
        { name: TEXT, start: ID_INPUT, max: ID_INPUT, frameSize: COUNT },
        { created: { type: 'boolean' } },
      ),
    },
    (request) =>
      serveAll(membersOf(request), async (member) => {
        checkKeys('A member', member, ['name', 'start', 'max', 'frameSize']);
        const { name, ...options } = member;
        const definition = checkDefinition(options);
        checkMayCreate(definition, request, access);
        return { created: await sequences.admit(() => sequences.ids.create(checkName(name), definition)) };
      }),
  );
}
