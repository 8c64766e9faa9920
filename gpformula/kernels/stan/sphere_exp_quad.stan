// Log variance of a spherical harmonic of degree 0 to top. The normalising sum over all degrees
// is taken term by term up to top, and as an integral beyond.
vector log_sphere_exp_quad(int top, real lscale) {
  vector[top + 1] n = linspaced_vector(top + 1, 0, top);
  vector[top + 1] log_density = -0.5 * square(lscale) * (n .* (n + 1));
  real beyond = 2 * exp(-0.5 * square(lscale) * (top + 0.5) * (top + 1.5)) / square(lscale);
  return log_density - log((dot_product(2 * n + 1, exp(log_density)) + beyond) / (4 * pi()));
}
