import { LAST_BIGINT_ID, MAX_FRAME_SIZE } from '../../limits.js';
import type { QualifiedName, Scripts } from '../sql/dialect.js';
import { LOCK_WAIT_SECONDS } from '../sql/driver.js';
import { REFUSALS, ROLES_NOTE } from '../sql/script-text.js';

/** A bare COMMIT in PL/SQL does not wait for the redo to reach the disk. */
export const DURABLE_COMMIT = 'COMMIT WRITE WAIT IMMEDIATE';

export function createTable(table: string): string {
  return `CREATE TABLE ${table} (
  name VARCHAR2(200 CHAR) NOT NULL PRIMARY KEY,
  next_value NUMBER(19) NOT NULL,
  frame_size NUMBER(10) DEFAULT 50 NOT NULL CHECK (frame_size > 0),
  max_value NUMBER(19)
)`;
}

export function scripts(table: QualifiedName, routine: QualifiedName): Scripts {
  return {
    table: `${createTable(table.quoted)};`,
    routine: `-- ${routine.quoted}('orders', NULL, :first_id, :last_id, :frame_size, :max_value), or a size for the NULL.
-- It is autonomous: it commits its own work, also inside a transaction, and leaves the caller's alone.
CREATE OR REPLACE PROCEDURE ${routine.quoted} (
  sequence_name IN VARCHAR2,
  requested_size IN NUMBER DEFAULT NULL,
  first_id OUT NUMBER,
  last_id OUT NUMBER,
  row_frame_size OUT NUMBER,
  row_max_value OUT NUMBER)
AUTHID DEFINER
AS
  PRAGMA AUTONOMOUS_TRANSACTION;
  last_allowed NUMBER;
BEGIN
  IF requested_size NOT BETWEEN 1 AND ${MAX_FRAME_SIZE} OR requested_size <> TRUNC(requested_size) THEN
    RAISE_APPLICATION_ERROR(-20001, '${REFUSALS.size}');
  END IF;
  SELECT next_value, frame_size, max_value INTO first_id, row_frame_size, row_max_value
    FROM ${table.quoted} WHERE name = sequence_name FOR UPDATE WAIT ${LOCK_WAIT_SECONDS};
  last_allowed := LEAST(NVL(row_max_value, ${LAST_BIGINT_ID}), ${LAST_BIGINT_ID});
  IF first_id > last_allowed THEN
    RAISE_APPLICATION_ERROR(-20003, '${REFUSALS.exhausted}');
  END IF;
  last_id := LEAST(first_id + NVL(requested_size, row_frame_size) - 1, last_allowed);
  UPDATE ${table.quoted} SET next_value = last_id + 1 WHERE name = sequence_name;
  ${DURABLE_COMMIT};
EXCEPTION
  WHEN NO_DATA_FOUND THEN
    ROLLBACK;
    RAISE_APPLICATION_ERROR(-20002, '${REFUSALS.missing}');
  WHEN OTHERS THEN
    ROLLBACK;
    RAISE;
END;
/`,
    grants: `${ROLES_NOTE}
--   GRANT idframe_caller TO my_app;
-- That account then names the table with its owner, as in table: 'owner.idframe_sequences'.
CREATE ROLE idframe_caller;
CREATE ROLE idframe_writer;
GRANT EXECUTE ON ${routine.quoted} TO idframe_caller;
GRANT SELECT, UPDATE ON ${table.quoted} TO idframe_writer;`,
  };
}
