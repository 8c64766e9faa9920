// Log variances of the constant, the k cosines and the k sines of the periodic kernel.
vector log_periodic_spectrum(int k, real lscale) {
  real a = inv_square(lscale);
  vector[k] harmonics;
  for (j in 1:k) {
    harmonics[j] = log(2) + log_modified_bessel_first_kind(j, a);
  }
  return append_row(log_modified_bessel_first_kind(0, a), append_row(harmonics, harmonics)) - a;
}
