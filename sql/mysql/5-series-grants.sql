-- idframe_series_writer may draw on every series, but not define or change one (create: false).
-- Each new period and scope adds a counter. For a gapless series, the application's own account needs the role too.
CREATE ROLE IF NOT EXISTS idframe_series_writer;
GRANT SELECT ON `idframe_series` TO idframe_series_writer;
GRANT SELECT, INSERT, UPDATE ON `idframe_series_counters` TO idframe_series_writer;
