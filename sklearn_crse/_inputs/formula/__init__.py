"""A formula as a front end: it turns the user's frame into a table of columns with roles.

``tokens`` and ``tree`` read the text, and nothing else cuts it up. ``syntax`` says what the tree
means, and ``traps`` refuses what would mislead. ``expressions`` runs the Python in it, within the
table of ``functions``. ``variables`` turns the results into numbers and levels, and ``columns``
lays those out as terms. A ``Recipe`` holds what was learnt from the rows, as plain data. formulaic
is imported on first use.
"""
