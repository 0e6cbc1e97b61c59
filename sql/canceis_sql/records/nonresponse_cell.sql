CASE WHEN {value} IS NULL THEN struct_pack(variable := {variable}, missing := coalesce({missing}, true)) END
