functions {
  // Square root of the exponentiated quadratic's spectral density at angular frequencies omega.
  vector sqrt_spectrum(vector omega, real sdgp, real lscale) {
    return sdgp * sqrt(sqrt(2 * pi()) * lscale) * exp(-0.25 * square(lscale * omega));
  }
}
