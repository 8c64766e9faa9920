// Log spectral density of exp(-r^2 / 2); omega_sq has the squared frequencies, a column per input.
vector log_exp_quad_spectrum(matrix omega_sq, vector lscale) {
  return sum(log(lscale)) + 0.5 * rows(lscale) * log(2 * pi()) - 0.5 * (omega_sq * square(lscale));
}
