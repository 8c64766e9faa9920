// The cross-products of the other columns, once each level's own weights are integrated out, where
// a level reduces to a few rows, as with varying intercepts and slopes. The Cholesky factors of all
// P patterns are built side by side: row i of each is in the i-th run of P rows of own and columns.
// Past the first W, the columns hold the scatter of a pattern's levels about their mean.
matrix small_levels_lp(matrix ratio, matrix own, matrix columns, int W, vector members) {
  int P = rows(members);
  int R = rows(own) %/% P;
  int J = cols(columns);
  array[R, R] vector[P] L;
  array[R] matrix[P, J] white;
  matrix[J, J] products = rep_matrix(0, J, J);
  for (i in 1:R) {
    matrix[P, J] left = columns[((i - 1) * P + 1):(i * P)];
    for (j in 1:i) {
      vector[P] V = rows_dot_product(own[((i - 1) * P + 1):(i * P)] .* own[((j - 1) * P + 1):(j * P)], ratio);
      for (k in 1:(j - 1)) {
        V -= L[i, k] .* L[j, k];
      }
      if (j < i) {
        L[i, j] = V ./ L[j, j];
        left -= rep_matrix(L[i, j], J) .* white[j];
      } else {
        L[i, i] = sqrt(1 + V);
      }
    }
    white[i] = left .* rep_matrix(inv(L[i, i]), J);
    products += tcrossprod(white[i]');
    target += -dot_product(members, log(L[i, i]));
  }
  matrix[W, W] sums = products[1:W, 1:W];
  sums[W, W] += sum(diagonal(products)[(W + 1):J]);
  return 0.5 * (sums + sums');
}
