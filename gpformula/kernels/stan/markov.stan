// From independent columns of z to states that follow a Markov process: a run of columns for each
// time, the value first and then its derivatives. A step s multiplies the state by
// exp(-s) times a polynomial, whose matrices are side by side in powers.
matrix markov_states(matrix z, vector steps, matrix powers, matrix stationary, real jitter) {
  int order = rows(stationary);
  matrix[order, order] least = diag_matrix(rep_vector(jitter, order));
  matrix[rows(z), cols(z)] states;
  matrix[rows(z), order] state = z[:, 1:order] * cholesky_decompose(stationary + least)';
  states[:, 1:order] = state;
  for (t in 1:rows(steps)) {
    matrix[order, order] A = rep_matrix(0, order, order);
    for (k in 1:order) {
      A = A * steps[t] + powers[:, ((order - k) * order + 1):((order - k + 1) * order)];
    }
    A = A * exp(-steps[t]);
    matrix[order, order] Q = stationary - A * stationary * A' + least;
    state = state * A' + z[:, (t * order + 1):((t + 1) * order)] * cholesky_decompose(0.5 * (Q + Q'))';
    states[:, (t * order + 1):((t + 1) * order)] = state;
  }
  return states;
}
