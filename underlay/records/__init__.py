"""What a run has recorded: a `Run`, and its CSV files. It imports no other folder here."""
