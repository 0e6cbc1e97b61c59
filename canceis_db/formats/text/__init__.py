"""Delimited and fixed-width text, and the types that cells of text get."""
