import { LAST_BIGINT_ID, MAX_FRAME_SIZE } from '../../limits.js';
import type { QualifiedName, Scripts } from '../sql/dialect.js';
import { LOCK_WAIT_SECONDS } from '../sql/driver.js';
import { REFUSALS, ROLES_NOTE } from '../sql/script-text.js';

export const IS_BABELFISH = "@@VERSION LIKE '%Babelfish%'";

export const NOT_STORED =
  "THROW 50005, 'idframe: UNSAFE_DATABASE: The counter does not hold what was written to it. Remove the trigger that changes it.', 1;";

/** 200 characters can take 400 UTF-16 units. */
export function createTable(table: string): string {
  return `CREATE TABLE ${table} (
  [name] NVARCHAR(400) COLLATE Latin1_General_100_BIN2 NOT NULL PRIMARY KEY,
  next_value BIGINT NOT NULL,
  frame_size INT NOT NULL DEFAULT 50 CHECK (frame_size > 0),
  max_value BIGINT NULL
)`;
}

export function scripts(table: QualifiedName, routine: QualifiedName): Scripts {
  return {
    table: `IF OBJECT_ID(N'${table.quoted}', N'U') IS NULL\n${createTable(table.quoted)};\nGO`,
    routine: `-- EXEC ${routine.quoted} N'orders', or N'orders', 1000, selects first_id and last_id.
-- SQL Server has no autonomous transactions, so the call is refused inside one: use autocommit.
CREATE OR ALTER PROCEDURE ${routine.quoted}
  -- Wider than the column, because a parameter is cut short in silence.
  @sequence_name NVARCHAR(4000),
  @size BIGINT = NULL
AS
BEGIN
  SET NOCOUNT ON;
  -- Unlike THROW, RAISERROR leaves the caller's transaction as it is under XACT_ABORT.
  IF @@TRANCOUNT > 0
  BEGIN
    RAISERROR('${REFUSALS.inTransaction}', 16, 1);
    RETURN 1;
  END;
  IF ${IS_BABELFISH}
    THROW 50004, 'idframe: UNSAFE_DATABASE: Babelfish ignores lock hints, and would issue IDs twice. Use its PostgreSQL port.', 1;
  IF @size < 1 OR @size > ${MAX_FRAME_SIZE}
    THROW 50001, '${REFUSALS.size}', 1;
  SET IMPLICIT_TRANSACTIONS OFF;
  SET XACT_ABORT ON;
  SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
  SET LOCK_TIMEOUT ${LOCK_WAIT_SECONDS * 1000};
  DECLARE @first_id BIGINT, @last_id BIGINT, @frame_size INT, @max_value BIGINT;
  DECLARE @last_allowed BIGINT = ${LAST_BIGINT_ID};

  BEGIN TRY
    BEGIN TRANSACTION;
    -- A comparison ignores trailing spaces; the length does not.
    SELECT @first_id = next_value, @frame_size = frame_size, @max_value = max_value
      FROM ${table.quoted} WITH (UPDLOCK, ROWLOCK)
      WHERE [name] = @sequence_name AND DATALENGTH([name]) = DATALENGTH(@sequence_name);
    IF @first_id IS NULL
      THROW 50002, '${REFUSALS.missing}', 1;
    IF @max_value < @last_allowed SET @last_allowed = @max_value;
    IF @first_id > @last_allowed
      THROW 50003, '${REFUSALS.exhausted}', 1;
    SET @size = COALESCE(@size, @frame_size);
    SET @last_id = CASE WHEN @size - 1 > @last_allowed - @first_id THEN @last_allowed ELSE @first_id + (@size - 1) END;
    UPDATE ${table.quoted} SET next_value = @last_id + 1 WHERE [name] = @sequence_name;
    IF NOT EXISTS (SELECT 1 FROM ${table.quoted} WHERE [name] = @sequence_name AND next_value = @last_id + 1)
      ${NOT_STORED}
    COMMIT TRANSACTION;
  END TRY
  BEGIN CATCH
    IF @@TRANCOUNT > 0 ROLLBACK TRANSACTION;
    THROW;
  END CATCH;

  SELECT @first_id AS first_id, @last_id AS last_id, @frame_size AS row_frame_size, @max_value AS row_max_value;
END;
GO`,
    grants: `${ROLES_NOTE}
--   ALTER ROLE idframe_caller ADD MEMBER my_app;
IF DATABASE_PRINCIPAL_ID('idframe_caller') IS NULL CREATE ROLE idframe_caller;
IF DATABASE_PRINCIPAL_ID('idframe_writer') IS NULL CREATE ROLE idframe_writer;
GO
GRANT EXECUTE ON ${routine.quoted} TO idframe_caller;
GRANT SELECT ON ${table.quoted} TO idframe_writer;
GRANT UPDATE ON ${table.quoted} TO idframe_writer;
GO`,
  };
}
