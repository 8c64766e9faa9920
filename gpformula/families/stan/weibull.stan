// The log of the Weibull cumulative hazard, by the distribution's mean.
vector weibull_z(vector y, vector log_mu, vector shape) {
  return shape .* (log(y) - log_mu + lgamma(1 + inv(shape)));
}

// The Weibull log density of each row.
vector weibull_rows(vector y, vector log_mu, vector shape) {
  vector[rows(y)] z = weibull_z(y, log_mu, shape);
  return z - exp(z) + log(shape) - log(y);
}
