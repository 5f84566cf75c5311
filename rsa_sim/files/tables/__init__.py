"""Reads tables (CSV, Parquet, JSON rows) as traces.

`delimited`, `parquet` or `json_rows` makes a `RawTable`. Then `to_traces` splits its rows with
`episode_split`, and checks the split with `signs`. A flag is a true or false cell, a gap is a
missing value, and a position is a row's index from 0. Only `roles`, `parts` and `in_memory` load no
pyarrow.
"""
