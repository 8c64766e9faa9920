// Log spectral density of a Matern kernel; omega_sq has the squared frequencies, a column per input.
vector log_matern_spectrum(matrix omega_sq, vector lscale, real nu) {
  real power = nu + 0.5 * rows(lscale);
  real constant = 0.5 * rows(lscale) * log(4 * pi()) + lgamma(power) - lgamma(nu) + nu * log(2 * nu);
  return constant + sum(log(lscale)) - power * log(2 * nu + omega_sq * square(lscale));
}
