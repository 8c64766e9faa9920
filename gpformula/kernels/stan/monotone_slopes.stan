// Positive slopes from a latent curve, scaled so that the curve they add up to has an sd of one.
vector monotone_slopes(vector latent, matrix covariance) {
  vector[rows(latent)] slopes = log1p_exp(latent);
  return slopes / sqrt(dot_product(slopes, covariance * slopes));
}
