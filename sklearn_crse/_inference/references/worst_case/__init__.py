"""The largest exact p-value over clusters that differ in noise."""
