"""A fit's results under the user's own names: tables, tests, warnings and reports."""
