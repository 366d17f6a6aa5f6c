"""A summary for a person, at a terminal or in a notebook."""
