-- Run this on the witness's database, not on that of the counters. next_value holds each sequence's mark.
-- Its account needs: GRANT SELECT, INSERT, UPDATE ON "idframe_witness" TO my_app;
CREATE TABLE IF NOT EXISTS "idframe_witness" (
  name varchar(200) COLLATE "C" PRIMARY KEY,
  next_value bigint NOT NULL,
  frame_size integer NOT NULL DEFAULT 50 CHECK (frame_size > 0),
  max_value bigint
);
