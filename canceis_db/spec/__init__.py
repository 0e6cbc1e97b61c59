"""Variables, classes and edits: from the text that users write to SQL and to arrays for the kernels."""
