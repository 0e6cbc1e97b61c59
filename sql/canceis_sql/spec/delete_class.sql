DELETE FROM spec.classes WHERE table_name = $table_name AND variable = $variable AND lower(class) = lower($class)
