// The Student-t log density of each row.
vector student_rows(vector y, vector mu, vector sigma, vector nu) {
  vector[rows(y)] decay = log1p(square((y - mu) ./ sigma) ./ nu);
  return -0.5 * (nu .* decay + decay) - (lbeta(0.5 * nu, 0.5) + 0.5 * log(nu) + log(sigma));
}
