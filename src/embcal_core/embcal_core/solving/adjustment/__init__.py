"""Bundle adjustment: robust least squares, the noise levels, and outliers."""
