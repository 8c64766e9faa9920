// Log eigenvalues of compound symmetry: on the constant, then on the contrasts.
vector log_compsym_spectrum(int levels, real rho) {
  return append_row(log1p((levels - 1) * rho), rep_vector(log1m(rho), levels - 1));
}
