"""The SQL of canceis-db: schema, views, macros, set-based statements and example scripts."""
