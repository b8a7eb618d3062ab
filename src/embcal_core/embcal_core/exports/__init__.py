"""A calibration in the formats of other tools. docs/reference/exports.md gives the rules of each."""
