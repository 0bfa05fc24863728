"""Tail probabilities for the references that have no degrees of freedom."""
