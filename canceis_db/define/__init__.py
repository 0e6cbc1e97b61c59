"""The procedures that describe variables and define edits."""
