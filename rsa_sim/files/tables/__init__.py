"""Tables in CSV, Parquet and JSON: reading their columns, and splitting them into episodes."""
