// The Kronecker product of two vectors: the prior variances of a product kernel.
vector kronecker(vector a, vector b) {
  return to_vector(b * a');
}
