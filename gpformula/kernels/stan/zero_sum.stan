// Log eigenvalues of the zero-sum kernel on its contrasts.
vector log_zero_sum_spectrum(int levels) {
  return rep_vector(log(levels / (levels - 1.0)), levels - 1);
}
