// releases: ac44963
// databases: sqlite
// project: without-mssql
import './parts/ado-string.mjs';
