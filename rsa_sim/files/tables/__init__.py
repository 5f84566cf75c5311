"""Reads tables (CSV, Parquet, JSON rows) as traces.

`delimited`, `parquet` or `json_rows` fills a `RawTable`. Then `to_traces` splits its rows with
`episode_split`, checks the split with `signs`, and gets the values from `contents`. A flag
is a true or false cell, a gap is a missing value, and a position is a row's index from 0.
"""
