// Weights with prior variances v, a run per column of e. If their log likelihood were
// slope' w - w' gram w / 2, e would be standard normal. After them comes e's log prior.
vector transport(matrix e, matrix gram, vector slope, vector v) {
  int K = rows(e);
  int C = cols(e);
  matrix[K, K] L = cholesky_decompose(add_diag(gram, inv(v)));
  matrix[C, K] w = mdivide_right_tri_low((mdivide_left_tri_low(L, to_matrix(slope, K, C)) + e)', L);
  real prior = -0.5 * sum(square(w) * inv(v)) - C * (0.5 * sum(log(v)) + sum(log(diagonal(L))));
  return append_row(to_vector(w'), prior);
}
