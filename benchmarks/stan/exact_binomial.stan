// A binomial model with an exact GP on the logit; the intercept is a constant in its kernel.
// Rows not in `seen` are predicted. The sampled e would be standard normal if the empirical logits
// were normal. That linear map is exact, and spares NUTS hundreds of steps per draw.
data {
  int N, S;
  array[N] real x;
  array[S] int seen, count, trials;
  vector[S] logits, precision;
  array[2] real intercept_prior, lscale_prior;
  array[3] real sdgp_prior;
}
parameters {
  real<lower=0> sdgp, lscale;
  vector[N] e;
}
transformed parameters {
  vector[N] eta;
  real log_prior;
  {
    matrix[N, N] K = gp_exp_quad_cov(x, sdgp, lscale) + square(intercept_prior[2]);
    matrix[N, N] L = cholesky_decompose(add_diag(K, 1e-8));
    matrix[S, N] A = diag_pre_multiply(sqrt(precision), L[seen]);
    matrix[N, N] C = cholesky_decompose(add_diag(crossprod(A), 1));
    vector[N] pull = A' * (sqrt(precision) .* (logits - intercept_prior[1]));
    vector[N] z = mdivide_right_tri_low((mdivide_left_tri_low(C, pull) + e)', C)';
    eta = intercept_prior[1] + L * z;
    log_prior = -0.5 * dot_self(z) - sum(log(diagonal(C)));
  }
}
model {
  sdgp ~ student_t(sdgp_prior[1], sdgp_prior[2], sdgp_prior[3]);
  lscale ~ lognormal(lscale_prior[1], lscale_prior[2]);
  target += log_prior;
  count ~ binomial_logit(trials, eta[seen]);
}
