"""Amounts that add up: what the methods on sums share."""
