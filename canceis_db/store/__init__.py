"""The schemas, the step log, cell changes and undo."""
