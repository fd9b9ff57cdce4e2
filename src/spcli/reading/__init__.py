"""Files as people really save them. `files`, `text`, `names` and `dates` import no numerical library."""
