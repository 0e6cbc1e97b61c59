'{' || array_to_string(list_transform({list}, lambda item: {item}), ',') || '}'
