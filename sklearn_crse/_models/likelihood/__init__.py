"""Maximum likelihood for generalized linear models, by passes over the rows.

``maximum.maximise`` is the entry. It runs ``newton`` on the rows that ``separation`` leaves.
"""
