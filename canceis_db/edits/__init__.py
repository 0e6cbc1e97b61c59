"""The edit compiler, one pass a file."""
