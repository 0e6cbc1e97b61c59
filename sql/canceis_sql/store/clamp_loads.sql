-- Steps that run from now on come after every load.
UPDATE spec.tables SET loaded_after = least(loaded_after, (SELECT coalesce(max(sequence), 0) FROM audit.steps))
