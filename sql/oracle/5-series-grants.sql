-- idframe_series_writer may draw on every series, but not define or change one (create: false).
-- Each new period and scope adds a counter. For a gapless series, the application's own account needs the role too.
CREATE ROLE idframe_series_writer;
GRANT SELECT ON "IDFRAME_SERIES" TO idframe_series_writer;
GRANT SELECT, INSERT, UPDATE ON "IDFRAME_SERIES_COUNTERS" TO idframe_series_writer;
GRANT SELECT, INSERT ON "IDFRAME_SERIES_KEYS" TO idframe_series_writer;
