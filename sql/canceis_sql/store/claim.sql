-- Two calls that wrote at once could each pass and together be wrong. Only one of them can change this row.
UPDATE spec.canceis_format SET format_version = -format_version;
UPDATE spec.canceis_format SET format_version = -format_version
