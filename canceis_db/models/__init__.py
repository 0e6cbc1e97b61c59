"""What is learned from a step's own records, for the guide and for blame."""
