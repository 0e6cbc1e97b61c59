"""The records that a step works on: staged in SQL, edited, and handed to kernels."""
