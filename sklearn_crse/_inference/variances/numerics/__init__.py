"""Powers and roots of matrices, by series, quadrature and Lanczos's method."""
