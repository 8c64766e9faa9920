// As from_helmert, with a first column for the constant vector of unit length.
matrix from_mean_and_helmert(matrix W) {
  return rep_matrix(W[:, 1] / sqrt(cols(W)), cols(W)) + from_helmert(W[:, 2:cols(W)]);
}
