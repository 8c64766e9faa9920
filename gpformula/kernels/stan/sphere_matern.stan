// Log variance of a spherical harmonic of degree 0 to top. The normalising sum over all degrees
// is taken term by term up to top, and as an integral beyond.
vector log_sphere_matern(int top, real lscale, real nu) {
  vector[top + 1] n = linspaced_vector(top + 1, 0, top);
  vector[top + 1] log_density = -(nu + 1) * log(2 * nu + square(lscale) * (n .* (n + 1)));
  real beyond = pow(2 * nu + square(lscale) * (top + 0.5) * (top + 1.5), -nu) / (nu * square(lscale));
  return log_density - log((dot_product(2 * n + 1, exp(log_density)) + beyond) / (4 * pi()));
}
