"""How far to trust a fit: faults, predicted errors and grades."""
