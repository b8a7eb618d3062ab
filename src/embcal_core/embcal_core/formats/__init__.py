"""The files that embcal reads and writes, one module for each format. docs/reference/files.md describes them."""
