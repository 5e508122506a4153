-- Run this on the witness's database, not on that of the counters. next_value holds each sequence's mark.
-- Its account needs: GRANT SELECT, INSERT, UPDATE ON [idframe_witness] TO my_app;
IF OBJECT_ID(N'[idframe_witness]', N'U') IS NULL
CREATE TABLE [idframe_witness] (
  [name] NVARCHAR(400) COLLATE Latin1_General_100_BIN2 NOT NULL PRIMARY KEY,
  next_value BIGINT NOT NULL,
  frame_size INT NOT NULL DEFAULT 50 CHECK (frame_size > 0),
  max_value BIGINT NULL
);
GO
