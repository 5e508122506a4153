import { MAX_FRAME_SIZE } from '../../limits.js';

/** What every dialect's routine says. MySQL allows 128 characters, and `translate` reads the prefix. */
export const REFUSALS = {
  size: `idframe: INVALID_ARGUMENT: The size must be from 1 to ${MAX_FRAME_SIZE}, or NULL for the frame_size of the row.`,
  missing: 'idframe: NOT_FOUND: There is no sequence of that name. Check the name, or make it with "idframe create".',
  exhausted: 'idframe: EXHAUSTED: The sequence has passed its last ID. Raise its max_value if the key column allows.',
  inTransaction:
    'idframe: INVALID_ARGUMENT: Refused inside a transaction. Call it on a connection of its own, in autocommit.',
};

export const ROLES_NOTE = `-- Two roles; an account needs one of them, and neither can add or remove a sequence.
--   idframe_caller may run the routine and nothing else (procedure: true).
--   idframe_writer may read the table and move its counters (create: false).
-- Give one to an account:`;
