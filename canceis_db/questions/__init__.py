"""Questions about a run. They change no data."""
