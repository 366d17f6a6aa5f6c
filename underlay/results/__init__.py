"""Results for the user: a `Run`, pooled seeds and CSV files. It imports no other folder here."""
