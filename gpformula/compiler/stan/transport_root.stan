// Weights with the prior covariance root * root', a run per column of e. If their log likelihood
// were slope' w - w' gram w / 2, e would be standard normal. After them comes e's log prior.
vector transport_root(matrix e, matrix gram, vector slope, matrix root) {
  int K = rows(e);
  int C = cols(e);
  matrix[K, K] A = root' * gram * root;
  matrix[K, K] L = cholesky_decompose(add_diag(0.5 * (A + A'), 1));
  matrix[K, C] centre = mdivide_left_tri_low(L, root' * to_matrix(slope, K, C));
  matrix[C, K] z = mdivide_right_tri_low((centre + e)', L);
  real prior = -0.5 * sum(square(z)) - C * sum(log(diagonal(L)));
  return append_row(to_vector(root * z'), prior);
}
