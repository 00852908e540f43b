// Greedy agglomeration of blocks: a warp for each graph.
#include "../common/small_merge.h"
#include "common.cuh"

// `words` has a `Room` for each graph.
LARGE_KERNEL merge(const i64* rowptr, const int* col, const i64* weight, i64* degree,
                   i64* size, const i64* ptr, i64 num_nodes, i64 num_graphs,
                   double resolution, double edges, i64 wanted, i64 cap, i64 floor,
                   i64 by_density, int* labels, i64* joins, double* gains, i64* words) {
  const Merging m{rowptr,
                  col,
                  weight,
                  degree,
                  size,
                  ptr,
                  num_nodes,
                  num_graphs,
                  resolution,
                  edges,
                  {wanted, cap, floor, by_density},
                  labels,
                  {joins, gains}};
  const i64 k = thread_id() / 32;
  if (k >= num_graphs) return;
  const Level g = m.graph(k);
  words += Room::words(g.first, m.entries_before(k)) + (k - 1) * Room::words(0, 0);
  m.run<WarpTeam>(Room(words, g.n, m.entries(k)), k);
}
