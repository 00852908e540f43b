// From a user's edge list to final labels in one call. On a molecule, the few dozen
// torch calls of the long way take several times as long as solving it.
#include <numeric>

#include "solve.h"

namespace {

struct Input {
  const int64_t *row, *col;
  int64_t size;
  std::vector<double> weight;  // empty if there are none
  const int64_t* ptr;
  int64_t graphs, nodes;
};

// Everything that the long way checks. It also explains what is wrong; this need not.
bool is_plain(const Input& in) {
  if (in.ptr[0] != 0 || in.ptr[in.graphs] != in.nodes ||
      !std::is_sorted(in.ptr, in.ptr + in.graphs + 1))
    return false;
  for (int64_t e = 0, first = 0, end = 0; e < in.size; ++e) {
    if (in.row[e] < first || in.row[e] >= end) {
      if (in.row[e] < 0 || in.row[e] >= in.nodes) return false;
      const int64_t* next = std::upper_bound(in.ptr, in.ptr + in.graphs, in.row[e]);
      first = next[-1], end = next[0];
    }
    if (in.col[e] < first || in.col[e] >= end) return false;
  }
  return std::all_of(in.weight.begin(), in.weight.end(),
                     [](double w) { return w > 0 && w < 1e280; });
}

struct Arrays {
  std::vector<int64_t> rowptr, degree, weight;
  std::vector<int32_t> col;
  std::vector<double> exact;
};

Arrays coalesce(const Input& in, int64_t threads) {
  Arrays g{std::vector<int64_t>(in.nodes + 1),
           {},
           {},
           std::vector<int32_t>(in.size),
           in.weight};
  const double* weight = in.weight.empty() ? nullptr : in.weight.data();
  const auto checked = [](int64_t result) {
    return result < 0 ? throw std::bad_alloc() : result;
  };
  if (checked(coalesce_sorted(in.row, in.col, 8, weight, in.size, in.nodes,
                              g.rowptr.data(), g.col.data(), threads)))
    return g;
  std::vector<Weighted> records(weight ? 2 * in.size : 0);
  g.col.resize(2 * in.size);
  void* out = weight ? static_cast<void*>(records.data()) : g.col.data();
  const int64_t entries = checked(coalesce_any(
      in.row, in.col, 8, weight, in.size, 0, in.nodes, g.rowptr.data(), out, threads));
  g.exact.resize(weight ? entries : 0);
  for (size_t e = 0; e < g.exact.size(); ++e)
    g.col[e] = records[e].col, g.exact[e] = records[e].weight;
  return g;
}

// One graph's weights, as `to_fixed_point` in _base/adjacency.py rounds them.
void to_fixed_point(const double* exact, int64_t size, int64_t* out) {
  if (size == 0) return;
  const auto [smallest, largest] = std::minmax_element(exact, exact + size);
  const int room = 61 - (64 - __builtin_clzll(size));
  const double top = *largest, scale = std::ldexp(1, room);
  for (int64_t e = 0; e < size; ++e) {
    double share = exact[e] / top;
    uint64_t bits;  // of 53 significant ones 16 stay, and a tie goes to the even side
    std::memcpy(&bits, &share, sizeof bits);
    bits = (bits + (1ull << 36) - 1 + (bits >> 37 & 1)) >> 37 << 37;
    std::memcpy(&share, &bits, sizeof bits);
    out[e] = *smallest < top ? std::max<int64_t>(share * scale, 1) : 1;
  }
}

void round_weights(const Input& in, Arrays& g) {
  g.weight.resize(g.exact.size()), g.degree.resize(in.nodes);
  for (int64_t k = 0; k < in.graphs && !g.exact.empty(); ++k) {
    const int64_t begin = g.rowptr[in.ptr[k]], end = g.rowptr[in.ptr[k + 1]];
    to_fixed_point(g.exact.data() + begin, end - begin, g.weight.data() + begin);
  }
  const int64_t* w = g.weight.data();
  for (int64_t i = 0; i < in.nodes; ++i) {
    const int64_t begin = g.rowptr[i], end = g.rowptr[i + 1];
    g.degree[i] =
        g.exact.empty() ? end - begin : std::accumulate(w + begin, w + end, int64_t(0));
  }
}

// The modularity of the nodes from `first` to `end`, by the weights before rounding.
double exact_modularity(const Arrays& g, const int32_t* labels, int64_t first,
                        int64_t end) {
  std::vector<double> volume(end - first);
  double inside = 0, total = 0;
  for (int64_t i = first; i < end; ++i) {
    for (int64_t e = g.rowptr[i]; e < g.rowptr[i + 1]; ++e) {
      inside += labels[g.col[e]] == labels[i] ? g.exact[e] : 0;
      volume[labels[i]] += g.exact[e], total += g.exact[e];
    }
  }
  return total ? modularity_of(inside, volume.data(), end - first, total, 1) : 0;
}

}  // namespace

// `index` is int64 of shape [2, size], and `weight` has floats of `weight_bytes`, or is
// null. `problem` need hold only `ptr`, the counts and the task. Returns the number of
// blocks, or 0 if the input is not plain or a graph's `work_of` exceeds `largest`.
API solve_edges(const int64_t* index, int64_t size, const void* weight,
                int64_t weight_bytes, const Problem* problem, int64_t largest,
                int64_t* labels, double* modularity, int64_t threads) {
  Problem p = *problem;
  const int64_t single[] = {0, p.num_nodes};
  return guarded([&]() -> int64_t {
    Input in{index,        index + size, size, {}, p.ptr ? p.ptr : single,
             p.num_graphs, p.num_nodes};
    const auto take = [&](const auto* values) {
      in.weight.assign(values, values + size);
    };
    if (weight)
      weight_bytes == 4 ? take(static_cast<const float*>(weight))
                        : take(static_cast<const double*>(weight));
    if (!is_plain(in)) return 0;
    Arrays g = coalesce(in, threads);
    p.rowptr = g.rowptr.data(), p.col = g.col.data();
    for (int64_t k = 0; k < in.graphs; ++k) {
      const Level one = p.graph(k);
      const bool feasible = !p.wanted || !p.cap || p.wanted * p.cap >= one.n;
      if (work_of(one) > largest || !feasible) return 0;
    }
    round_weights(in, g);
    std::vector<int32_t> own(in.nodes);
    std::vector<double> summary(3 * in.graphs);
    p.weight = g.exact.empty() ? nullptr : g.weight.data(), p.degree = g.degree.data();
    p.labels = own.data(), p.summary = summary.data();
    if (solve(&p, threads) < 0) return -1;

    int64_t blocks = 0;
    *modularity = 0;
    for (int64_t k = 0; k < in.graphs; blocks += summary[3 * k++]) {
      for (int64_t i = in.ptr[k]; i < in.ptr[k + 1]; ++i) labels[i] = blocks + own[i];
      *modularity += p.weight
                         ? exact_modularity(g, own.data(), in.ptr[k], in.ptr[k + 1])
                         : summary[3 * k + 1];
    }
    *modularity /= in.graphs;
    return blocks;
  });
}
