"""Works out the model's numbers for a scenario that is written in physical units."""
