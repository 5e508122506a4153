-- "IDFRAME_RESERVE"('orders', NULL, :first_id, :last_id, :frame_size, :max_value), or a size for the NULL.
-- It is autonomous: it commits its own work, also inside a transaction, and leaves the caller's alone.
CREATE OR REPLACE PROCEDURE "IDFRAME_RESERVE" (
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
  IF requested_size NOT BETWEEN 1 AND 1000000000 OR requested_size <> TRUNC(requested_size) THEN
    RAISE_APPLICATION_ERROR(-20001, 'idframe: INVALID_ARGUMENT: The size must be from 1 to 1000000000, or NULL for the frame_size of the row.');
  END IF;
  SELECT next_value, frame_size, max_value INTO first_id, row_frame_size, row_max_value
    FROM "IDFRAME_SEQUENCES" WHERE name = sequence_name FOR UPDATE WAIT 2;
  last_allowed := LEAST(NVL(row_max_value, 9223372036854775806), 9223372036854775806);
  IF first_id > last_allowed THEN
    RAISE_APPLICATION_ERROR(-20003, 'idframe: EXHAUSTED: The sequence has passed its last ID. Raise its max_value if the key column allows.');
  END IF;
  last_id := LEAST(first_id + NVL(requested_size, row_frame_size) - 1, last_allowed);
  UPDATE "IDFRAME_SEQUENCES" SET next_value = last_id + 1 WHERE name = sequence_name;
  COMMIT WRITE WAIT IMMEDIATE;
EXCEPTION
  WHEN NO_DATA_FOUND THEN
    ROLLBACK;
    RAISE_APPLICATION_ERROR(-20002, 'idframe: NOT_FOUND: There is no sequence of that name. Check the name, or make it with "idframe create".');
  WHEN OTHERS THEN
    ROLLBACK;
    RAISE;
END;
/
