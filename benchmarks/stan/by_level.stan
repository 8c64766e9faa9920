// A shared curve, zero-sum regional curves and zero-sum station curves, with the weights
// integrated out, on standard scales. Each station's K weights are eliminated as a block, by dense
// products, and sum to zero by conditioning. Stations of one pattern share a factorisation.
data {
  int N, K, Q, C, P;  // Q shared columns, C stations, P patterns
  vector[K] omega;
  matrix[Q, Q] G_shared;
  vector[Q] b_shared;
  real yy;
  vector[P] members;
  array[P] matrix[K, K] G_own;
  array[P] matrix[K, Q] G_cross;
  array[P] vector[K] b_sum;       // sum of X_own'y over the pattern's stations
  array[P] matrix[K, K] b_outer;  // sum of its outer products
}
parameters {
  vector<lower=0>[3] sdgp, lscale;
  real<lower=0> sigma;
}
model {
  vector[K] region = sqrt_spectrum(omega, sdgp[2], lscale[2]);
  vector[Q] s = append_row(append_row(1, sqrt_spectrum(omega, sdgp[1], lscale[1])),
                           to_vector(rep_matrix(region, (Q - 1) %/% K - 1))) / sigma;
  vector[K] t = sqrt_spectrum(omega, sdgp[3], lscale[3]) * sqrt(C / (C - 1.0)) / sigma;
  matrix[Q, Q] A = add_diag(quad_form_diag(G_shared, s), 1);
  vector[Q] r = s .* b_shared / sigma;
  // Given the shared weights z, the sum of the stations' weights is normal(m - F z, V).
  vector[K] m = rep_vector(0, K);
  matrix[K, Q] F = rep_matrix(0, K, Q);
  matrix[K, K] V = rep_matrix(0, K, K);
  for (p in 1:P) {
    matrix[K, K] L = cholesky_decompose(add_diag(quad_form_diag(G_own[p], t), 1));
    matrix[K, K] D_inv = crossprod(mdivide_left_tri_low(L, identity_matrix(K)));
    matrix[K, Q] E = diag_post_multiply(diag_pre_multiply(t, G_cross[p]), s);
    matrix[K, Q] DE = D_inv * E;
    vector[K] r_own = t .* b_sum[p] / sigma;
    target += -members[p] * sum(log(diagonal(L)))
              + 0.5 * sum(D_inv .* quad_form_diag(b_outer[p], t / sigma));
    A -= members[p] * (E' * DE);
    r -= DE' * r_own;
    m += D_inv * r_own;
    F += members[p] * DE;
    V += members[p] * D_inv;
  }
  matrix[K, K] L_V = cholesky_decompose(0.5 * (V + V'));
  matrix[K, Q] F_white = mdivide_left_tri_low(L_V, F);
  vector[K] m_white = mdivide_left_tri_low(L_V, m);
  A += crossprod(F_white);
  r += F_white' * m_white;
  matrix[Q, Q] L_A = cholesky_decompose(0.5 * (A + A'));
  target += -N * log(sigma) - 0.5 * yy / square(sigma)
            - sum(log(diagonal(L_V))) - 0.5 * dot_self(m_white)
            - sum(log(diagonal(L_A))) + 0.5 * dot_self(mdivide_left_tri_low(L_A, r));
  sdgp ~ student_t(20, 0, 1);
  lscale ~ lognormal(0, 1);
  sigma ~ std_normal();
}
