-- CALL "idframe_reserve"('orders'), or ('orders', 1000), returns first_id and last_id.
-- PostgreSQL has no autonomous transactions, so the call is refused inside one: use autocommit.
-- Drop the range if the call raises a WARNING, since a standby may then lack the commit.
BEGIN;
-- The function below keeps this search path, so that no caller can slip a table of its own in.
SELECT set_config('search_path', format('%I, pg_temp', current_schema()), true);

-- A procedure that commits cannot have its owner's rights, so this function lends them. Never call it directly.
CREATE OR REPLACE FUNCTION "idframe_reserve_step"(
  sequence_name text, size bigint,
  OUT first_id bigint, OUT last_id bigint, OUT row_frame_size integer, OUT row_max_value bigint)
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $body$
DECLARE
  last_allowed bigint;
BEGIN
  IF size NOT BETWEEN 1 AND 1000000000 THEN
    RAISE EXCEPTION 'idframe: INVALID_ARGUMENT: The size must be from 1 to 1000000000, or NULL for the frame_size of the row.' USING ERRCODE = '22023';
  END IF;
  SELECT next_value, frame_size, max_value INTO first_id, row_frame_size, row_max_value
    FROM "idframe_sequences" WHERE name = sequence_name FOR UPDATE;
  IF NOT FOUND THEN
    RAISE EXCEPTION 'idframe: NOT_FOUND: There is no sequence of that name. Check the name, or make it with "idframe create".' USING ERRCODE = 'P0002';
  END IF;
  last_allowed := LEAST(row_max_value, 9223372036854775806);
  IF first_id > last_allowed THEN
    RAISE EXCEPTION 'idframe: EXHAUSTED: The sequence has passed its last ID. Raise its max_value if the key column allows.' USING ERRCODE = '2200H';
  END IF;
  last_id := first_id + LEAST(COALESCE(size, row_frame_size) - 1, last_allowed - first_id);
  UPDATE "idframe_sequences" SET next_value = last_id + 1 WHERE name = sequence_name RETURNING next_value - 1 INTO STRICT last_id;
END
$body$;

CREATE OR REPLACE PROCEDURE "idframe_reserve"(
  sequence_name text, size bigint DEFAULT NULL,
  INOUT first_id bigint DEFAULT NULL, INOUT last_id bigint DEFAULT NULL,
  INOUT row_frame_size integer DEFAULT NULL, INOUT row_max_value bigint DEFAULT NULL)
LANGUAGE plpgsql AS $body$
DECLARE
  lock_wait text := COALESCE(NULLIF(current_setting('idframe.lock_timeout', true), ''), '2s');
BEGIN
  -- From a DO block or another procedure the COMMIT below would succeed, and take the caller's writes with it.
  IF txid_current_if_assigned() IS NOT NULL THEN
    RAISE EXCEPTION 'idframe: INVALID_ARGUMENT: Refused inside a transaction. Call it on a connection of its own, in autocommit.' USING ERRCODE = '25001';
  END IF;
  -- Commits nothing. Inside BEGIN ... COMMIT it fails with "invalid transaction termination".
  COMMIT;
  SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
  PERFORM set_config('lock_timeout', lock_wait, true);
  PERFORM set_config('synchronous_commit', CASE current_setting('synchronous_commit') WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, true);
  SELECT * INTO first_id, last_id, row_frame_size, row_max_value FROM "idframe_reserve_step"(sequence_name, size);
  COMMIT;
END
$body$;

REVOKE ALL ON FUNCTION "idframe_reserve_step" FROM PUBLIC;
REVOKE ALL ON PROCEDURE "idframe_reserve" FROM PUBLIC;
COMMIT;
