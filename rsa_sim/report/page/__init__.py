"""The HTML report. Python computes its data, which `templates`, `scripts` and `styles` show."""
