-- EXEC [idframe_reserve] N'orders', or N'orders', 1000, selects first_id and last_id.
-- SQL Server has no autonomous transactions, so the call is refused inside one: use autocommit.
CREATE OR ALTER PROCEDURE [idframe_reserve]
  -- Wider than the column, because a parameter is cut short in silence.
  @sequence_name NVARCHAR(4000),
  @size BIGINT = NULL
AS
BEGIN
  SET NOCOUNT ON;
  -- Unlike THROW, RAISERROR leaves the caller's transaction as it is under XACT_ABORT.
  IF @@TRANCOUNT > 0
  BEGIN
    RAISERROR('idframe: INVALID_ARGUMENT: Refused inside a transaction. Call it on a connection of its own, in autocommit.', 16, 1);
    RETURN 1;
  END;
  IF @@VERSION LIKE '%Babelfish%'
    THROW 50004, 'idframe: UNSAFE_DATABASE: Babelfish ignores lock hints, and would issue IDs twice. Use its PostgreSQL port.', 1;
  IF @size < 1 OR @size > 1000000000
    THROW 50001, 'idframe: INVALID_ARGUMENT: The size must be from 1 to 1000000000, or NULL for the frame_size of the row.', 1;
  SET IMPLICIT_TRANSACTIONS OFF;
  SET XACT_ABORT ON;
  SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
  SET LOCK_TIMEOUT 2000;
  DECLARE @first_id BIGINT, @last_id BIGINT, @frame_size INT, @max_value BIGINT;
  DECLARE @last_allowed BIGINT = 9223372036854775806;

  BEGIN TRY
    BEGIN TRANSACTION;
    -- A comparison ignores trailing spaces; the length does not.
    SELECT @first_id = next_value, @frame_size = frame_size, @max_value = max_value
      FROM [idframe_sequences] WITH (UPDLOCK, ROWLOCK)
      WHERE [name] = @sequence_name AND DATALENGTH([name]) = DATALENGTH(@sequence_name);
    IF @first_id IS NULL
      THROW 50002, 'idframe: NOT_FOUND: There is no sequence of that name. Check the name, or make it with "idframe create".', 1;
    IF @max_value < @last_allowed SET @last_allowed = @max_value;
    IF @first_id > @last_allowed
      THROW 50003, 'idframe: EXHAUSTED: The sequence has passed its last ID. Raise its max_value if the key column allows.', 1;
    SET @size = COALESCE(@size, @frame_size);
    SET @last_id = CASE WHEN @size - 1 > @last_allowed - @first_id THEN @last_allowed ELSE @first_id + (@size - 1) END;
    UPDATE [idframe_sequences] SET next_value = @last_id + 1 WHERE [name] = @sequence_name;
    IF NOT EXISTS (SELECT 1 FROM [idframe_sequences] WHERE [name] = @sequence_name AND next_value = @last_id + 1)
      THROW 50005, 'idframe: UNSAFE_DATABASE: The counter does not hold what was written to it. Remove the trigger that changes it.', 1;
    COMMIT TRANSACTION;
  END TRY
  BEGIN CATCH
    IF @@TRANCOUNT > 0 ROLLBACK TRANSACTION;
    THROW;
  END CATCH;

  SELECT @first_id AS first_id, @last_id AS last_id, @frame_size AS row_frame_size, @max_value AS row_max_value;
END;
GO
