"""How a model's terms change with one column of X, for its marginal effects."""
