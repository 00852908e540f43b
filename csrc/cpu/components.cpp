// The connected parts of each block, by lock-free union-find.
#include <numeric>

#include "common.h"

namespace {

int32_t find(int32_t* parent, int32_t i) {
  for (int32_t up = load(parent + i); up != i;) {
    const int32_t above = load(parent + up);
    if (above != up) store(parent + i, above);
    i = up, up = above;
  }
  return i;
}

// The smaller root wins, so the result does not depend on the threads' timing.
void unite(int32_t* parent, int32_t a, int32_t b) {
  while ((a = find(parent, a)) != (b = find(parent, b))) {
    if (a < b) std::swap(a, b);
    int32_t root = a;
    if (__atomic_compare_exchange_n(parent + a, &root, b, false, __ATOMIC_RELAXED,
                                    __ATOMIC_RELAXED)) {
      return;
    }
  }
}

// Parents precede their children, so one ascending pass reaches every root.
void flatten(int32_t* parent, int64_t n) {
  for (int64_t i = 0; i < n; ++i) parent[i] = parent[parent[i]];
}

// For each label, the root that most of its nodes have, if one has a majority.
std::vector<int32_t> main_roots(const int32_t* labels, const int32_t* parent,
                                int64_t n) {
  std::vector<int32_t> root(*std::max_element(labels, labels + n) + 1),
      lead(root.size());
  for (int64_t i = 0; i < n; ++i) {
    if (lead[labels[i]] == 0) root[labels[i]] = parent[i];
    lead[labels[i]] += root[labels[i]] == parent[i] ? 1 : -1;
  }
  return root;
}

}  // namespace

// Leaves in `parent` the lowest node of each node's part.
API components(const Csr* graph, const int32_t* labels, int64_t rough, int32_t* parent,
               int64_t threads) {
  const Csr g = *graph;
  const int64_t n = g.num_nodes, rows = g.num_rows,
                grain = grain_for(rows, rows, threads);
  const auto link = [&](int64_t most, const auto& wanted) {
    parallel_for<kAvx2>(rows, grain, threads, [&, g](int64_t lo, int64_t hi, int) {
      for (int64_t r = lo; r < hi; ++r) {
        const int32_t i = g.first + r;
        if (!wanted(i)) continue;
        if (r + 8 < hi) prefetch(g.col + g.rowptr[r + 8]);
        for (int64_t e = g.rowptr[r], left = most; e < g.rowptr[r + 1] && left; ++e) {
          if (labels[g.col[e]] == labels[i]) unite(parent, i, g.col[e]), --left;
        }
      }
    });
    flatten(parent, n);
  };
  return guarded([&] {
    std::iota(parent, parent + n, 0);
    if ((rows < n && !rough) || rows == 0) {
      link(n, [](int32_t) { return true; });
      return 0;
    }
    // Two edges a node join most of a block. Its main part then needs no more
    // work: every edge that leaves it is also seen from the other end, unless
    // that is in another shard.
    link(2, [](int32_t) { return true; });
    const auto main = main_roots(labels + g.first, parent + g.first, rows);
    const std::vector<int32_t> was(parent, parent + n);
    link(n, [&](int32_t i) { return was[i] != main[labels[i]]; });
    return 0;
  });
}
