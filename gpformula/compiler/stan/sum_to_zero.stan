// Conditions the levels' weights on summing to zero. That is the same as adding weights of
// variance -common on the first columns, and integrating those out.
matrix sum_to_zero_lp(matrix sums, vector common) {
  int Z = rows(common);
  int W = rows(sums);
  matrix[Z, Z] L = cholesky_decompose(add_diag(-sums[1:Z, 1:Z], inv(common)));
  target += -sum(log(diagonal(L))) - 0.5 * sum(log(common));
  return sums[(Z + 1):W, (Z + 1):W] + tcrossprod(mdivide_left_tri_low(L, sums[1:Z, (Z + 1):W])');
}
