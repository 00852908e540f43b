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
  bool usable = true;  // without a branch, so that it vectorises
  for (const double w : in.weight) usable &= (w > 0) & (w < 1e280);
  return usable;
}

struct Arrays {
  std::vector<int64_t> rowptr, degree, weight;
  std::vector<int32_t> col;
  std::vector<double> exact;
};

int64_t checked(int64_t result) { return result < 0 ? throw std::bad_alloc() : result; }

Arrays coalesce(const Input& in, int64_t threads) {
  Arrays g{std::vector<int64_t>(in.nodes + 1),
           {},
           {},
           std::vector<int32_t>(in.size),
           in.weight};
  const double* weight = in.weight.empty() ? nullptr : in.weight.data();
  if (checked(coalesce_sorted(in.row, in.col, 8, weight, 8, in.size, in.nodes,
                              g.rowptr.data(), g.col.data(), threads)))
    return g;
  g.col.resize(2 * in.size), g.exact.resize(weight ? 2 * in.size : 0);
  checked(coalesce_any(in.row, in.col, 8, weight, 8, in.size, 0, in.nodes,
                       g.rowptr.data(), g.col.data(), g.exact.data(), threads));
  return g;
}

int bit_length(int64_t value) { return 64 - __builtin_clzll(value); }

// The weights and degrees of the nodes from `first` to `end`, as `make_graph` in
// ops/graph.py rounds them. Returns false if they are all equal.
bool round_graph(Arrays& g, int64_t first, int64_t end, int64_t threads) {
  const int64_t begin = g.rowptr[first], stop = g.rowptr[end];
  double smallest = INFINITY, largest = 0;
#pragma omp simd reduction(min : smallest) reduction(max : largest)
  for (int64_t e = begin; e < stop; ++e)
    smallest = std::min(smallest, g.exact[e]), largest = std::max(largest, g.exact[e]);
  if (smallest >= largest) return false;
  const int room = 61 - bit_length(stop - begin);
  checked(fixed_point(&g.rowptr[first], end - first, g.exact.data(), 8, largest, room,
                      g.weight.data(), &g.degree[first], threads));
  return true;
}

// As `trimmed` in _algorithms/scores/evidence.py.
void trim(int64_t* weight, int64_t size) {
  int64_t count[64] = {}, heavier = 0;
  for (int64_t e = 0; e < size; ++e) ++count[bit_length(weight[e])];
  int bits = 60;
  while (bits > 1 && (heavier += count[bits]) <= std::sqrt(size)) --bits;
  for (int64_t e = 0; e < size; ++e)
    weight[e] = std::min(weight[e], int64_t(4) << bits);
}

void round_weights(const Input& in, Arrays& g, bool trims, int64_t threads) {
  g.weight.assign(g.exact.size(), 1), g.degree.resize(in.nodes);
  for (int64_t i = 0; i < in.nodes; ++i) g.degree[i] = g.rowptr[i + 1] - g.rowptr[i];
  for (int64_t k = 0; k < in.graphs && !g.exact.empty(); ++k) {
    const int64_t first = in.ptr[k], end = in.ptr[k + 1], *ptr = g.rowptr.data();
    if (!round_graph(g, first, end, threads) || !trims) continue;
    int64_t* w = g.weight.data();
    trim(w + ptr[first], ptr[end] - ptr[first]);
    for (int64_t i = first; i < end; ++i)
      g.degree[i] = std::accumulate(w + ptr[i], w + ptr[i + 1], int64_t(0));
  }
}

// The modularity of the nodes from `first` to `end`, by the weights before rounding.
double exact_modularity(const Arrays& g, const int32_t* labels, int64_t first,
                        int64_t end) {
  std::vector<double> volume(end - first);
  constexpr double kOneIf[] = {0, 1};  // a branch would often be mispredicted
  double inside = 0, total = 0;
  for (int64_t i = first; i < end; ++i) {
    double own = 0, all = 0;
    for (int64_t e = g.rowptr[i]; e < g.rowptr[i + 1]; ++e)
      own += g.exact[e] * kOneIf[labels[g.col[e]] == labels[i]], all += g.exact[e];
    inside += own, volume[labels[i]] += all, total += all;
  }
  return total ? modularity_of(inside, volume.data(), end - first, total, 1) : 0;
}

}  // namespace

// In the order of `CpuOps.solve_edges`.
struct EdgeList {
  const int64_t* index;  // [2, size]
  int64_t size;
  const void* weight;  // may be null
  int64_t weight_bytes;
  const int64_t* ptr;  // null for one graph
  int64_t nodes, graphs, largest;
  int64_t* labels;
};

// Fills `out` with the count of blocks, the mean modularity and the count of planted
// graphs. Returns 0 if the input is not plain, or a graph's `work_of` exceeds
// `largest`.
API solve_edges(const EdgeList* list, const Task* tasks, int64_t count, double* out,
                int64_t threads) {
  const int64_t single[] = {0, list->nodes};
  Input in{list->index, list->index + list->size,       list->size,
           {},          list->ptr ? list->ptr : single, list->graphs,
           list->nodes};
  return guarded([&]() -> int64_t {
    if (list->weight) {
      with_floats(list->weight, list->weight_bytes, [&](auto* values) {
        return in.weight.assign(values, values + in.size), 0;
      });
    }
    if (!is_plain(in)) return 0;
    Arrays g = coalesce(in, threads);
    round_weights(in, g, tasks->selection == kByEvidence, threads);
    const Task& last = tasks[count - 1];
    for (int64_t k = 0; k < in.graphs; ++k) {
      const int64_t first = in.ptr[k], end = in.ptr[k + 1];
      const int64_t linked =
          end - first - std::count(g.degree.data() + first, g.degree.data() + end, 0);
      if (work_of(linked, g.rowptr[end] - g.rowptr[first]) > list->largest) return 0;
      if (last.wanted && last.cap && double(last.wanted) * last.cap < end - first)
        return 0;
    }
    std::vector<int32_t> own(in.nodes);
    std::vector<Summary> summary(in.graphs);
    const Problem p{
        g.rowptr.data(), g.col.data(),   g.exact.empty() ? nullptr : g.weight.data(),
        g.degree.data(), nullptr,        in.ptr,
        nullptr,         in.nodes,       in.graphs,
        own.data(),      summary.data(), nullptr,
        nullptr};
    if (solve(&p, tasks, count, threads) < 0) return -1;

    out[0] = out[1] = out[2] = 0;
    for (int64_t k = 0; k < in.graphs; ++k) {
      const int64_t first = in.ptr[k], end = in.ptr[k + 1], before = out[0];
      for (int64_t i = first; i < end; ++i) list->labels[i] = before + own[i];
      out[0] += summary[k].blocks, out[2] += summary[k].planted;
      out[1] += p.weight ? exact_modularity(g, own.data(), first, end)
                         : summary[k].modularity;
    }
    out[1] /= in.graphs;
    return 1;
  });
}
