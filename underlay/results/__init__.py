"""A run's results for the user: as a `Run`, and as CSV files. It imports no other folder here."""
