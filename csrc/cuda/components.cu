// The connected parts of each block, by lock-free union-find.
#include "common.cuh"

// Volatile, so that a root hooked by another block is seen.
__device__ inline int find_root(volatile int* parent, int i) {
  for (int up = parent[i]; up != i;) {
    const int above = parent[up];
    if (above != up) parent[i] = above;
    i = up, up = above;
  }
  return i;
}

// The smaller root wins, so the result does not depend on the threads' timing.
__device__ inline void unite(int* parent, int a, int b) {
  while ((a = find_root(parent, a)) != (b = find_root(parent, b))) {
    const int high = a > b ? a : b, low = a > b ? b : a;
    if (atomicCAS(parent + high, high, low) == high) return;
  }
}

KERNEL link_blocks(const i64* rowptr, const int* col, i64 first, const int* nodes,
                   i64 count, const i64* hubs, i64 num_hubs, const int* labels,
                   int* parent) {
  const Csr g{rowptr, col, first};
  for_row(g, nodes, count, hubs, num_hubs, [&](auto team, i64, i64 node) {
    for (i64 e = g.begin(node) + team.rank(); e < g.end(node); e += team.size) {
      // An edge to a higher node is seen again from there, on this shard or another.
      if (col[e] < node && labels[col[e]] == labels[node]) unite(parent, node, col[e]);
    }
  });
}

KERNEL find_roots(int* parent, i64 n, int* root) {
  if (thread_id() < n) root[thread_id()] = find_root(parent, thread_id());
}
