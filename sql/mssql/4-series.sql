IF OBJECT_ID(N'[idframe_series_counters]', N'U') IS NULL
CREATE TABLE [idframe_series_counters] (
  [name] NVARCHAR(400) COLLATE Latin1_General_100_BIN2 NOT NULL PRIMARY KEY,
  next_value BIGINT NOT NULL,
  frame_size INT NOT NULL DEFAULT 50 CHECK (frame_size > 0),
  max_value BIGINT NULL
);
GO
IF OBJECT_ID(N'[idframe_series]', N'U') IS NULL
CREATE TABLE [idframe_series] (
  name NVARCHAR(400) COLLATE Latin1_General_100_BIN2 NOT NULL PRIMARY KEY,
  revision INT NOT NULL,
  definitions NVARCHAR(4000) NOT NULL
);
GO
IF OBJECT_ID(N'[idframe_series_keys]', N'U') IS NULL
CREATE TABLE [idframe_series_keys] (
  series_scope NVARCHAR(400) COLLATE Latin1_General_100_BIN2 NOT NULL,
  request_key NVARCHAR(400) COLLATE Latin1_General_100_BIN2 NOT NULL,
  first_n BIGINT NULL,
  how_many INT NOT NULL,
  in_period NVARCHAR(10) NULL,
  on_day NVARCHAR(10) NOT NULL,
  in_format NVARCHAR(400) NOT NULL,
  year_starts NVARCHAR(5) NOT NULL,
  PRIMARY KEY NONCLUSTERED (series_scope, request_key)
);
GO
