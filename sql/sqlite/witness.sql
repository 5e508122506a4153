-- Run this on the witness's database, not on that of the counters. next_value holds each sequence's mark.
CREATE TABLE IF NOT EXISTS "idframe_witness" (
  name TEXT NOT NULL PRIMARY KEY,
  next_value INTEGER NOT NULL,
  frame_size INTEGER NOT NULL DEFAULT 50 CHECK (frame_size > 0),
  max_value INTEGER
) STRICT, WITHOUT ROWID;
