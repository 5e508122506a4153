import { LAST_BIGINT_ID, MAX_FRAME_SIZE } from '../../limits.js';
import type { QualifiedName, Scripts } from '../sql/dialect.js';
import { REFUSALS, ROLES_NOTE } from '../sql/script-text.js';

/**
 * read_only does not stop an administrator, whose frames on a replica would repeat the primary's.
 * An Aurora reader sets only innodb_read_only.
 */
export const IS_READ_ONLY = ['@@global.read_only', '@@innodb_read_only']
  .map((setting) => `CAST(${setting} AS CHAR) NOT IN ('0', 'OFF')`)
  .join(' OR ');

export function createTable(table: string): string {
  return `CREATE TABLE IF NOT EXISTS ${table} (
  name VARCHAR(200) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL PRIMARY KEY,
  next_value BIGINT NOT NULL,
  frame_size INT NOT NULL DEFAULT 50 CHECK (frame_size > 0),
  max_value BIGINT NULL
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC`;
}

export function scripts(table: QualifiedName, routine: QualifiedName): Scripts {
  return {
    table: `${createTable(table.quoted)};`,
    routine: `-- CALL ${routine.quoted}('orders', NULL), or ('orders', 1000), selects first_id and last_id.
-- MySQL has no autonomous transactions, so the call is refused inside one: use autocommit.
-- The caller's innodb_lock_wait_timeout bounds the wait for the row.
DROP PROCEDURE IF EXISTS ${routine.quoted};
-- The routine keeps the mode that it is created in. Without this one, an overflow would be a mere warning.
SET @idframe_old_mode = @@sql_mode, sql_mode = 'STRICT_ALL_TABLES';
DELIMITER //
CREATE PROCEDURE ${routine.quoted}(
  IN sequence_name TEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin, IN size BIGINT)
MODIFIES SQL DATA SQL SECURITY DEFINER
BEGIN
  DECLARE first_id, last_id, last_allowed, row_max_value BIGINT;
  DECLARE row_frame_size INT;
  IF size NOT BETWEEN 1 AND ${MAX_FRAME_SIZE} THEN
    SIGNAL SQLSTATE '22023' SET MESSAGE_TEXT = '${REFUSALS.size}';
  END IF;
  IF ${IS_READ_ONLY} THEN
    SIGNAL SQLSTATE '25006' SET MYSQL_ERRNO = 1290, MESSAGE_TEXT = 'The server runs with read_only';
  END IF;
  BEGIN
    -- SET TRANSACTION fails inside a transaction, which START TRANSACTION would commit.
    DECLARE EXIT HANDLER FOR 1568
      SIGNAL SQLSTATE '25001' SET MESSAGE_TEXT = '${REFUSALS.inTransaction}';
    SET TRANSACTION ISOLATION LEVEL REPEATABLE READ;
  END;
  BEGIN
    DECLARE CONTINUE HANDLER FOR NOT FOUND SET first_id = NULL;
    DECLARE EXIT HANDLER FOR SQLEXCEPTION
      BEGIN
        ROLLBACK AND NO CHAIN NO RELEASE;
        RESIGNAL;
      END;
    START TRANSACTION;
    -- The collation ignores trailing spaces; the length does not.
    SELECT next_value, frame_size, max_value INTO first_id, row_frame_size, row_max_value FROM ${table.quoted}
      WHERE name = sequence_name AND CHAR_LENGTH(name) = CHAR_LENGTH(sequence_name) FOR UPDATE;
    IF first_id IS NULL THEN
      SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = '${REFUSALS.missing}';
    END IF;
    SET last_allowed = LEAST(COALESCE(row_max_value, ${LAST_BIGINT_ID}), ${LAST_BIGINT_ID});
    IF first_id > last_allowed THEN
      SIGNAL SQLSTATE '2200H' SET MESSAGE_TEXT = '${REFUSALS.exhausted}';
    END IF;
    SET last_id = first_id + LEAST(COALESCE(size, row_frame_size) - 1, last_allowed - first_id);
    UPDATE ${table.quoted} SET next_value = last_id + 1 WHERE name = sequence_name AND next_value = first_id;
    IF ROW_COUNT() <> 1 THEN
      SIGNAL SQLSTATE '40001' SET MYSQL_ERRNO = 1020, MESSAGE_TEXT = 'The row changed under its lock. Use InnoDB';
    END IF;
    COMMIT AND NO CHAIN NO RELEASE;
  END;
  SELECT first_id, last_id, row_frame_size, row_max_value;
END//
DELIMITER ;
SET sql_mode = @idframe_old_mode;`,
    grants: `${ROLES_NOTE}
--   GRANT idframe_caller TO my_app;
--   SET DEFAULT ROLE idframe_caller TO my_app;    (MariaDB: FOR my_app)
CREATE ROLE IF NOT EXISTS idframe_caller, idframe_writer;
GRANT EXECUTE ON PROCEDURE ${routine.quoted} TO idframe_caller;
GRANT SELECT, UPDATE ON ${table.quoted} TO idframe_writer;`,
  };
}
