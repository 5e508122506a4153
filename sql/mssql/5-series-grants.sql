-- idframe_series_writer may draw on every series, but not define or change one (create: false).
-- Each new period and scope adds a counter. For a gapless series, the application's own account needs the role too.
IF DATABASE_PRINCIPAL_ID('idframe_series_writer') IS NULL CREATE ROLE idframe_series_writer;
GO
GRANT SELECT ON [idframe_series] TO idframe_series_writer;
GRANT SELECT, INSERT, UPDATE ON [idframe_series_counters] TO idframe_series_writer;
-- Where a draw made the other tables, this one may be missing.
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
GRANT SELECT, INSERT ON [idframe_series_keys] TO idframe_series_writer;
GO
