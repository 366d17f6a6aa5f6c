"""Tables of text, and spreadsheets as such: their dialects, rows, numbers and times."""
