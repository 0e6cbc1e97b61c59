"""The procedures that read a run and change no data."""
