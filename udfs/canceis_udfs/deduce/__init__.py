"""Deduction: fills the cells for which the edits leave one possible value."""
