SELECT arg_max(step, sequence) FROM audit.steps WHERE step IN (SELECT step FROM audit.changes WHERE table_name = $table_name)
