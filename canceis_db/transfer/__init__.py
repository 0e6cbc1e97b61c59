"""The procedures that load and export."""
