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
  const auto for_nodes = [&](const auto& visit) {
    parallel_for<kAvx2>(rows, grain, threads, [&, g](int64_t lo, int64_t hi, int) {
      for (int64_t r = lo; r < hi; ++r) {
        if (r + 8 < hi) prefetch(g.col + g.rowptr[r + 8]);
        visit(int32_t(g.first + r), g.col + g.rowptr[r], g.col + g.rowptr[r + 1]);
      }
    });
    flatten(parent, n);
  };
  return guarded([&] {
    std::iota(parent, parent + n, 0);
    if (rows == 0) return 0;
    // A node's first edge in its block needs no search for roots, if it leads down.
    for_nodes([&](int32_t i, const int32_t* at, const int32_t* end) {
      while (at < end && labels[*at] != labels[i]) ++at;
      if (at < end) parent[i] = std::min(i, *at);
    });
    // With its last one too, most of a block is joined.
    for_nodes([&](int32_t i, const int32_t* begin, const int32_t* at) {
      while (at > begin && labels[at[-1]] != labels[i]) --at;
      if (at > begin) unite(parent, load(parent + i), load(parent + at[-1]));
    });
    // That main part needs no more work: every edge that leaves it is also seen from
    // the other end, unless that is in another shard.
    const auto main = main_roots(labels + g.first, parent + g.first, rows);
    const std::vector<int32_t> was(parent, parent + n);
    for_nodes([&](int32_t i, const int32_t* at, const int32_t* end) {
      if (was[i] == main[labels[i]] && (rough || rows == n)) return;
      for (; at < end; ++at) {
        if ((labels[*at] == labels[i]) & (was[*at] != was[i]))
          unite(parent, was[i], was[*at]);
      }
    });
    return 0;
  });
}
