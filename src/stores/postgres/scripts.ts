import { LAST_BIGINT_ID, MAX_FRAME_SIZE } from '../../limits.js';
import type { QualifiedName, Scripts } from '../sql/dialect.js';
import { LOCK_WAIT_SECONDS } from '../sql/driver.js';
import { doubleQuote } from '../sql/names.js';
import { REFUSALS, ROLES_NOTE } from '../sql/script-text.js';

/** Makes commits wait for the disk and for synchronous standbys. Only remote_apply is stronger. */
export function durableCommit(scope: 'transaction' | 'session'): string {
  return `set_config('synchronous_commit', CASE current_setting('synchronous_commit') WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, ${scope === 'transaction'})`;
}

export const DURABLE_COMMIT = durableCommit('transaction');

/** By this a caller of the routine asks for a shorter wait for the row. The routine of version 0.1 ignores it. */
export const LOCK_WAIT_SETTING = 'idframe.lock_timeout';

export function createTable(table: string): string {
  return `CREATE TABLE IF NOT EXISTS ${table} (
  name varchar(200) COLLATE "C" PRIMARY KEY,
  next_value bigint NOT NULL,
  frame_size integer NOT NULL DEFAULT 50 CHECK (frame_size > 0),
  max_value bigint
)`;
}

export function scripts(table: QualifiedName, routine: QualifiedName): Scripts {
  const schema = table.schema === undefined ? undefined : doubleQuote(table.schema);
  const step = `${schema ? `${schema}.` : ''}${doubleQuote(`${routine.name}_step`)}`;
  return {
    table: `${createTable(table.quoted)};`,
    routine: `-- CALL ${routine.quoted}('orders'), or ('orders', 1000), returns first_id and last_id.
-- PostgreSQL has no autonomous transactions, so the call is refused inside one: use autocommit.
-- Drop the range if the call raises a WARNING, since a standby may then lack the commit.
BEGIN;
-- The function below keeps this search path, so that no caller can slip a table of its own in.
SELECT set_config('search_path', format('%I, pg_temp', current_schema()), true);

-- A procedure that commits cannot have its owner's rights, so this function lends them. Never call it directly.
CREATE OR REPLACE FUNCTION ${step}(
  sequence_name text, size bigint,
  OUT first_id bigint, OUT last_id bigint, OUT row_frame_size integer, OUT row_max_value bigint)
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $body$
DECLARE
  last_allowed bigint;
BEGIN
  IF size NOT BETWEEN 1 AND ${MAX_FRAME_SIZE} THEN
    RAISE EXCEPTION '${REFUSALS.size}' USING ERRCODE = '22023';
  END IF;
  SELECT next_value, frame_size, max_value INTO first_id, row_frame_size, row_max_value
    FROM ${table.quoted} WHERE name = sequence_name FOR UPDATE;
  IF NOT FOUND THEN
    RAISE EXCEPTION '${REFUSALS.missing}' USING ERRCODE = 'P0002';
  END IF;
  last_allowed := LEAST(row_max_value, ${LAST_BIGINT_ID});
  IF first_id > last_allowed THEN
    RAISE EXCEPTION '${REFUSALS.exhausted}' USING ERRCODE = '2200H';
  END IF;
  last_id := first_id + LEAST(COALESCE(size, row_frame_size) - 1, last_allowed - first_id);
  UPDATE ${table.quoted} SET next_value = last_id + 1 WHERE name = sequence_name RETURNING next_value - 1 INTO STRICT last_id;
END
$body$;

CREATE OR REPLACE PROCEDURE ${routine.quoted}(
  sequence_name text, size bigint DEFAULT NULL,
  INOUT first_id bigint DEFAULT NULL, INOUT last_id bigint DEFAULT NULL,
  INOUT row_frame_size integer DEFAULT NULL, INOUT row_max_value bigint DEFAULT NULL)
LANGUAGE plpgsql AS $body$
DECLARE
  lock_wait text := COALESCE(NULLIF(current_setting('${LOCK_WAIT_SETTING}', true), ''), '${LOCK_WAIT_SECONDS}s');
BEGIN
  -- From a DO block or another procedure the COMMIT below would succeed, and take the caller's writes with it.
  IF txid_current_if_assigned() IS NOT NULL THEN
    RAISE EXCEPTION '${REFUSALS.inTransaction}' USING ERRCODE = '25001';
  END IF;
  -- Commits nothing. Inside BEGIN ... COMMIT it fails with "invalid transaction termination".
  COMMIT;
  SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
  PERFORM set_config('lock_timeout', lock_wait, true);
  PERFORM ${DURABLE_COMMIT};
  SELECT * INTO first_id, last_id, row_frame_size, row_max_value FROM ${step}(sequence_name, size);
  COMMIT;
END
$body$;

REVOKE ALL ON FUNCTION ${step} FROM PUBLIC;
REVOKE ALL ON PROCEDURE ${routine.quoted} FROM PUBLIC;
COMMIT;`,
    grants: `${ROLES_NOTE}
--   GRANT idframe_caller TO my_app;
DO $body$
BEGIN
  IF to_regrole('idframe_caller') IS NULL THEN CREATE ROLE idframe_caller; END IF;
  IF to_regrole('idframe_writer') IS NULL THEN CREATE ROLE idframe_writer; END IF;
  EXECUTE format('GRANT USAGE ON SCHEMA %I TO idframe_caller, idframe_writer', ${schema ? `'${table.schema}'` : 'current_schema()'});
END
$body$;
GRANT EXECUTE ON PROCEDURE ${routine.quoted} TO idframe_caller;
GRANT EXECUTE ON FUNCTION ${step} TO idframe_caller;
GRANT SELECT, UPDATE (next_value) ON ${table.quoted} TO idframe_writer;`,
  };
}
