-- Run this on the witness's database, not on that of the counters. next_value holds each sequence's mark.
-- Its account needs: GRANT SELECT, INSERT, UPDATE ON "IDFRAME_WITNESS" TO my_app;
CREATE TABLE "IDFRAME_WITNESS" (
  name VARCHAR2(200 CHAR) NOT NULL PRIMARY KEY,
  next_value NUMBER(19) NOT NULL,
  frame_size NUMBER(10) DEFAULT 50 NOT NULL CHECK (frame_size > 0),
  max_value NUMBER(19)
);
