-- Run this on the witness's database, not on that of the counters. next_value holds each sequence's mark.
-- Its account needs: GRANT SELECT, INSERT, UPDATE ON `idframe_witness` TO my_app;
CREATE TABLE IF NOT EXISTS `idframe_witness` (
  name VARCHAR(200) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL PRIMARY KEY,
  next_value BIGINT NOT NULL,
  frame_size INT NOT NULL DEFAULT 50 CHECK (frame_size > 0),
  max_value BIGINT NULL
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;
