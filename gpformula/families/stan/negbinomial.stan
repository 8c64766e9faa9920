// The negative binomial log probability of each row, by its mean and shape.
vector negbinomial_rows(vector y, vector log_mu, vector shape) {
  vector[rows(y)] odds = log_mu - log(shape);
  return y .* odds - (y + shape) .* log1p_exp(odds)
         + lgamma(y + shape) - lgamma(shape) - lgamma(y + 1);
}
