// The log marginal likelihood of y = X w + error, but for a constant and the power of the noise.
// sums is [X, y]'[X, y]; the weights have mean m and variances ratio * noise.
real collapsed(matrix sums, vector m, vector ratio, real noise) {
  int Q = rows(m);
  vector[Q + 1] about_mean = append_row(-m, 1);
  vector[Q + 1] b = sums * about_mean;
  matrix[Q, Q] L = cholesky_decompose(add_diag(sums[1:Q, 1:Q], inv(ratio)));
  real misfit = dot_product(about_mean, b) - dot_self(mdivide_left_tri_low(L, b[1:Q]));
  return -sum(log(diagonal(L))) - 0.5 * (sum(log(ratio)) + misfit / noise);
}
