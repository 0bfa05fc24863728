"""Hypotheses, written as text, dicts or arrays, become contrasts."""
