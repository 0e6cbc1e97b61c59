"""Reading the responses."""
