"""Recorded steps, run again on a copy: what canceis_uncertainty and canceis_trial share."""
