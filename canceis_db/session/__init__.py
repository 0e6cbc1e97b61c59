"""Adds the procedures to a connection, and runs each call."""
