// The cross-products of the other columns, once each level's own weights are integrated out.
// The levels of pattern p share the rows ends[p] + 1 to ends[p + 1], and so one factorisation.
// If merged, column j is factor[p, j] times the stored column source[p, j].
matrix levels_lp(vector ratio, array[,] int own_index, matrix own, array[] int ends,
                 vector members, matrix scatter, array[] int scatters, matrix columns,
                 array[] int widths, int merged, array[,] int source, matrix factor) {
  int W = cols(factor);
  vector[rows(ratio)] spread = sqrt(ratio);
  matrix[W, W] sums = rep_matrix(0, W, W);
  real within = 0;
  for (p in 1:rows(members)) {
    int a = ends[p] + 1;
    int b = ends[p + 1];
    int R = b - a + 1;
    matrix[R, R] V = tcrossprod(own[a:b] .* rep_matrix(spread[own_index[p]]', R));
    matrix[R, R] L = cholesky_decompose(add_diag(V, 1));
    matrix[widths[p], widths[p]] H = tcrossprod(mdivide_left_tri_low(L, columns[a:b, 1:widths[p]])');
    if (merged) {
      sums += H[source[p], source[p]] .* (factor[p]' * factor[p]);
    } else {
      sums += H;
    }
    if (scatters[p] > 0) {
      within += sum(square(mdivide_left_tri_low(L, scatter[a:b, 1:scatters[p]])));
    }
    target += -members[p] * sum(log(diagonal(L)));
  }
  sums[W, W] += within;
  return 0.5 * (sums + sums');
}
