-- idframe_series_writer may draw on every series, but not define or change one (create: false).
-- Each new period and scope adds a counter. For a gapless series, the application's own account needs the role too.
CREATE ROLE IF NOT EXISTS idframe_series_writer;
GRANT SELECT ON `idframe_series` TO idframe_series_writer;
GRANT SELECT, INSERT, UPDATE ON `idframe_series_counters` TO idframe_series_writer;
-- Where a draw made the other tables, this one may be missing.
CREATE TABLE IF NOT EXISTS `idframe_series_keys` (
  series_scope VARCHAR(200) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL,
  request_key VARCHAR(200) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL,
  first_n BIGINT NULL,
  how_many INT NOT NULL,
  in_period VARCHAR(10) CHARACTER SET utf8mb4 NULL,
  on_day VARCHAR(10) CHARACTER SET utf8mb4 NOT NULL,
  in_format VARCHAR(400) CHARACTER SET utf8mb4 NOT NULL,
  year_starts VARCHAR(5) CHARACTER SET utf8mb4 NOT NULL,
  PRIMARY KEY (series_scope, request_key)
) ENGINE = InnoDB ROW_FORMAT = DYNAMIC;
GRANT SELECT, INSERT, UPDATE ON `idframe_series_keys` TO idframe_series_writer;
