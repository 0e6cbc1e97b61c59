DELETE FROM spec.classes WHERE table_name = $table_name AND variable = $variable
    AND lower(nfc_normalize(class)) = lower(nfc_normalize($class))
