// Each row of basis times the column of W for its level. Rows are sorted by level, and those of
// level c run from ends[c] + 1 to ends[c + 1].
vector by_level(matrix basis, matrix W, array[] int ends) {
  vector[rows(basis)] f;
  for (c in 1:cols(W)) {
    if (ends[c + 1] > ends[c]) {
      f[(ends[c] + 1):ends[c + 1]] = basis[(ends[c] + 1):ends[c + 1]] * W[:, c];
    }
  }
  return f;
}
