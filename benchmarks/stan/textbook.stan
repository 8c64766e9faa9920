// The textbook form: non-centred weights, and the full design matrix in every gradient.
data {
  int family;                // 1 Gaussian, 2 Poisson, 3 beta-binomial
  int N, B, K, T, W;         // rows, linear columns, basis functions, GP terms, GP weights
  matrix[N, B + W] X;        // intercept, centred linear predictors, then each term's columns
  vector[K] omega;
  array[W] int cell;         // each weight's place among the K × T prior scales
  vector[N] y;
  array[N] int count, trials;
  vector[B] b_mean, b_sd;
  array[3] real sdgp_prior, sigma_prior;  // Student-t
  array[2] real lscale_prior, phi_prior;  // log-normal
}
parameters {
  vector<lower=0>[T] sdgp, lscale;
  array[family == 1] real<lower=0> sigma;
  // Unbounded, phi escapes to where its density is all rounding error.
  array[family == 3] real<lower=1e-4, upper=1e8> phi;
  vector[B] b;
  vector[W] z;
}
model {
  matrix[K, T] scales;
  for (t in 1:T) scales[:, t] = sqrt_spectrum(omega, sdgp[t], lscale[t]);
  vector[B + W] w = append_row(b, to_vector(scales)[cell] .* z);
  sdgp ~ student_t(sdgp_prior[1], sdgp_prior[2], sdgp_prior[3]);
  lscale ~ lognormal(lscale_prior[1], lscale_prior[2]);
  b ~ normal(b_mean, b_sd);
  z ~ std_normal();
  if (family == 1) {
    sigma[1] ~ student_t(sigma_prior[1], sigma_prior[2], sigma_prior[3]);
    y ~ normal_id_glm(X, 0, w, sigma[1]);
  } else if (family == 2) {
    count ~ poisson_log_glm(X, 0, w);
  } else {
    vector[N] mu = inv_logit(X * w);
    phi[1] ~ lognormal(phi_prior[1], phi_prior[2]);
    count ~ beta_binomial(trials, phi[1] * mu, phi[1] * (1 - mu));
  }
}
