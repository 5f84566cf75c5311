"""The data of one trace on a page: its columns, faults, plots, reasons, brackets and map."""
