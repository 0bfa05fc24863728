"""The role of each column of X, its features, and new rows that are read in the same way."""
