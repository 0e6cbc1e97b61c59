"""Composing and running SQL, errors, progress, the cluster, and what makes a function a procedure."""
