// From weights on orthonormal Helmert contrasts, a column each, to levels that sum to zero.
matrix from_helmert(matrix W) {
  int J = cols(W);
  vector[J] order = linspaced_vector(J, 1, J);
  matrix[J + 1, rows(W)] levels;
  for (k in 1:rows(W)) {
    vector[J] a = W[k]' ./ sqrt(order .* (order + 1));
    levels[:, k] = append_row(reverse(cumulative_sum(reverse(a))), 0) - append_row(0, order .* a);
  }
  return levels';
}
