"""The files that embcal reads and writes, one module for each format. docs/files.md describes them."""
