// Between every two points of a line.
vector squared_distances(vector u) {
  return to_vector(square(rep_matrix(u, rows(u)) - rep_matrix(u', rows(u))));
}
