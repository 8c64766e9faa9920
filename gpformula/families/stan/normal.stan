// The normal log density of each row.
vector normal_rows(vector y, vector mu, vector sigma) {
  return -0.5 * square((y - mu) ./ sigma) - (log(sigma) + 0.5 * log(2 * pi()));
}
