SELECT count(*) FROM _units WHERE NOT coalesce({weight} >= 0, false) OR {lacking}
