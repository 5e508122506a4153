-- CALL `idframe_reserve`('orders', NULL), or ('orders', 1000), selects first_id and last_id.
-- MySQL has no autonomous transactions, so the call is refused inside one: use autocommit.
-- The caller's innodb_lock_wait_timeout bounds the wait for the row.
DROP PROCEDURE IF EXISTS `idframe_reserve`;
-- The routine keeps the mode that it is created in. Without this one, an overflow would be a mere warning.
SET @idframe_old_mode = @@sql_mode, sql_mode = 'STRICT_ALL_TABLES';
DELIMITER //
CREATE PROCEDURE `idframe_reserve`(
  IN sequence_name TEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin, IN size BIGINT)
MODIFIES SQL DATA SQL SECURITY DEFINER
BEGIN
  DECLARE first_id, last_id, last_allowed, row_max_value BIGINT;
  DECLARE row_frame_size INT;
  IF size NOT BETWEEN 1 AND 1000000000 THEN
    SIGNAL SQLSTATE '22023' SET MESSAGE_TEXT = 'idframe: INVALID_ARGUMENT: The size must be from 1 to 1000000000, or NULL for the frame_size of the row.';
  END IF;
  IF CAST(@@global.read_only AS CHAR) NOT IN ('0', 'OFF') OR CAST(@@innodb_read_only AS CHAR) NOT IN ('0', 'OFF') THEN
    SIGNAL SQLSTATE '25006' SET MYSQL_ERRNO = 1290, MESSAGE_TEXT = 'The server runs with read_only';
  END IF;
  BEGIN
    -- SET TRANSACTION fails inside a transaction, which START TRANSACTION would commit.
    DECLARE EXIT HANDLER FOR 1568
      SIGNAL SQLSTATE '25001' SET MESSAGE_TEXT = 'idframe: INVALID_ARGUMENT: Refused inside a transaction. Call it on a connection of its own, in autocommit.';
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
    SELECT next_value, frame_size, max_value INTO first_id, row_frame_size, row_max_value FROM `idframe_sequences`
      WHERE name = sequence_name AND CHAR_LENGTH(name) = CHAR_LENGTH(sequence_name) FOR UPDATE;
    IF first_id IS NULL THEN
      SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'idframe: NOT_FOUND: There is no sequence of that name. Check the name, or make it with "idframe create".';
    END IF;
    SET last_allowed = LEAST(COALESCE(row_max_value, 9223372036854775806), 9223372036854775806);
    IF first_id > last_allowed THEN
      SIGNAL SQLSTATE '2200H' SET MESSAGE_TEXT = 'idframe: EXHAUSTED: The sequence has passed its last ID. Raise its max_value if the key column allows.';
    END IF;
    SET last_id = first_id + LEAST(COALESCE(size, row_frame_size) - 1, last_allowed - first_id);
    UPDATE `idframe_sequences` SET next_value = last_id + 1 WHERE name = sequence_name AND next_value = first_id;
    IF ROW_COUNT() <> 1 THEN
      SIGNAL SQLSTATE '40001' SET MYSQL_ERRNO = 1020, MESSAGE_TEXT = 'The row changed under its lock. Use InnoDB';
    END IF;
    COMMIT AND NO CHAIN NO RELEASE;
  END;
  SELECT first_id, last_id, row_frame_size, row_max_value;
END//
DELIMITER ;
SET sql_mode = @idframe_old_mode;
