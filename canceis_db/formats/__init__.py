"""Each format and server: from its bytes to a table, and back."""
