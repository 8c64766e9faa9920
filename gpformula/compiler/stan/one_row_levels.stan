// The cross-products of the other columns, once each level's own weights are integrated out,
// where each level reduces to a single row, as with varying intercepts.
matrix one_row_levels_lp(matrix ratio, matrix own, matrix columns, vector scatter, vector members) {
  int W = cols(columns);
  vector[rows(own)] V = 1 + rows_dot_product(square(own), ratio);
  matrix[W, W] sums = columns' * (columns .* rep_matrix(inv(V), W));
  sums[W, W] += sum(scatter ./ V);
  target += -0.5 * dot_product(members, log(V));
  return 0.5 * (sums + sums');
}
