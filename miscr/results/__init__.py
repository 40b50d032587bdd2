"""`Estimates` and `Findings`, with their tables and figures."""
