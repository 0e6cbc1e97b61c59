"""Tables, variables and classes, and what the names that users write mean."""
