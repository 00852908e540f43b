// The connected parts of each block, by lock-free union-find.
#include "rows.cuh"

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

KERNEL link_blocks(const i64* rowptr, const int* col, i64 first, i64 num_rows,
                   const int* labels, int* parent) {
  for_entries({rowptr, col, first, num_rows}, [&](i64 node, i64 e) {
    // An edge to a higher node is seen again from there, on this shard or another.
    if (col[e] < node && labels[col[e]] == labels[node]) unite(parent, node, col[e]);
  });
}

KERNEL find_roots(int* parent, i64 n, int* root) {
  if (thread_id() < n) root[thread_id()] = find_root(parent, thread_id());
}
