// releases: 36a083b
// databases: sqlite
import './parts/ado-string.mjs';
