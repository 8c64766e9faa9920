// As from_helmert, with a first column for the constant vector of unit length.
matrix from_mean_and_helmert(matrix W) {
  int C = cols(W);
  return rep_matrix(col(W, 1) / sqrt(C), C) + from_helmert(block(W, 1, 2, rows(W), C - 1));
}
