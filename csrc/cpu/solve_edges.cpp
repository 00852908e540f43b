// From a user's edge list to final labels in one call. On a molecule, the few dozen
// torch calls of the long way take several times as long as solving it.
#include <limits>
#include <memory>
#include <mutex>
#include <numeric>

#include "solve.h"

// In the order of `CpuOps.solve_edges`.
struct EdgeList {
  const int64_t* index;  // [2, size]
  int64_t size;
  const void* weight;  // may be null
  int64_t weight_bytes;
  const int64_t* ptr;  // null for one graph
  int64_t nodes, graphs, largest;
  int64_t* labels;
  int64_t* kept;  // for `Arrays`
};

namespace {

constexpr int64_t kStretch = 1 << 13;  // edges that are worth waking a thread for

// Whether each of the edges from `lo` to `hi` lies within one graph.
bool has_plain_ends(const EdgeList& in, int64_t lo, int64_t hi) {
  const int64_t *row = in.index, *col = row + in.size;
  if (in.graphs == 1) {  // a sign tells, so that it vectorises
    const uint64_t last = in.nodes - 1;
    int64_t signs = 0;
    for (int64_t e = lo; e < hi; ++e)
      signs |= row[e] | (last - row[e]) | col[e] | (last - col[e]);
    return signs >= 0;
  }
  for (int64_t e = lo, first = 0, end = 0; e < hi; ++e) {
    if (row[e] < first || row[e] >= end) {
      if (row[e] < 0 || row[e] >= in.nodes) return false;
      const int64_t* next = std::upper_bound(in.ptr, in.ptr + in.graphs, row[e]);
      first = next[-1], end = next[0];
    }
    if (col[e] < first || col[e] >= end) return false;
  }
  return true;
}

bool has_plain_weights(const EdgeList& in, int64_t lo, int64_t hi) {
  return !in.weight || with_floats(in.weight, in.weight_bytes, [=](const auto* weight) {
    using W = std::decay_t<decltype(*weight)>;
    constexpr W most = std::min<double>(1e280, std::numeric_limits<W>::max());
    int all = 1;  // without a branch, so that it vectorises
    for (int64_t e = lo; e < hi; ++e) all &= (weight[e] > 0) & (weight[e] < most);
    return all;
  });
}

// Everything that the long way checks. It also explains what is wrong; this need not.
bool is_plain(const EdgeList& in, int64_t threads) {
  if (in.ptr[0] != 0 || in.ptr[in.graphs] != in.nodes ||
      !std::is_sorted(in.ptr, in.ptr + in.graphs + 1))
    return false;
  std::atomic<bool> plain{true};
  parallel_for(in.size, kStretch, threads, [&](int64_t lo, int64_t hi, int) {
    if (!has_plain_ends(in, lo, hi) || !has_plain_weights(in, lo, hi)) plain = false;
  });
  return plain;
}

// The graph and its labels, in the caller's memory, as `_unpack` in ops/cpu.py reads
// it.
struct Arrays {
  int64_t *ptr, *rowptr;
  int32_t *labels, *col;
  double* exact;  // null without weights
  std::vector<int64_t> degree;
  std::unique_ptr<int64_t[]> weight;

  explicit Arrays(const EdgeList& in)
      : ptr(in.kept),
        rowptr(ptr + in.graphs + 1),
        labels(reinterpret_cast<int32_t*>(rowptr + in.nodes + 1)),
        col(labels + 2 * in.nodes),
        exact(in.weight ? reinterpret_cast<double*>(col + 2 * in.size) : nullptr) {
    std::copy_n(in.ptr, in.graphs + 1, ptr), std::fill_n(rowptr, in.nodes + 1, 0);
  }
};

int64_t checked(int64_t result) { return result < 0 ? throw std::bad_alloc() : result; }

void coalesce(const EdgeList& in, Arrays& g, int64_t threads) {
  const int64_t *row = in.index, *col = row + in.size, bytes = in.weight_bytes;
  const int64_t order = checked(coalesce_sorted(row, col, 8, in.weight, bytes, in.size,
                                                in.nodes, g.rowptr, g.col, threads));
  if (order == kLooped) {
    drop_loops(in.weight, bytes, in.nodes, g.rowptr, g.col, g.exact);
  } else if (order == kUnsorted) {
    checked(coalesce_any(row, col, 8, in.weight, bytes, in.size, 0, in.nodes, in.nodes,
                         g.rowptr, g.col, g.exact, threads));
  } else if (in.weight) {
    with_floats(in.weight, bytes, [&](const auto* from) {
      parallel_for(in.size, kStretch, threads, [&](int64_t lo, int64_t hi, int) {
        std::copy(from + lo, from + hi, g.exact + lo);
      });
      return 0;
    });
  }
}

std::pair<double, double> extremes(const double* values, int64_t size,
                                   int64_t threads) {
  std::pair<double, double> all{INFINITY, 0};
  std::mutex lock;
  parallel_for(size, kStretch, threads, [&, values](int64_t lo, int64_t hi, int) {
    double low = INFINITY, high = 0;
#pragma omp simd reduction(min : low) reduction(max : high)
    for (int64_t e = lo; e < hi; ++e)
      low = values[e] < low ? values[e] : low,
      high = values[e] > high ? values[e] : high;
    const std::lock_guard<std::mutex> guard(lock);
    all = {std::min(all.first, low), std::max(all.second, high)};
  });
  return all;
}

// The weights and degrees of the nodes from `first` to `end`, as `make_graph` in
// ops/graph.py rounds them. Returns `fixed_point`'s squares, or 0 if all are equal.
int64_t round_graph(Arrays& g, int64_t first, int64_t end, int64_t threads) {
  const int64_t begin = g.rowptr[first], stop = g.rowptr[end];
  const double* exact = g.exact;
  const auto [smallest, largest] = extremes(exact + begin, stop - begin, threads);
  if (smallest >= largest) return std::fill(&g.weight[begin], &g.weight[stop], 1), 0;
  return checked(fixed_point(g.rowptr + first, end - first, exact, sizeof *exact,
                             largest, 61 - bit_length(stop - begin), g.weight.get(),
                             &g.degree[first], threads));
}

// How many weights have so many bits; see _algorithms/scores/evidence.py.
struct Magnitudes {
  int64_t size, count[64] = {};

  Magnitudes(const int64_t* weight, int64_t size) : size(size) {
    for (int64_t e = 0; e < size; ++e) ++count[bit_length(weight[e])];
  }

  // The weight that `trimmed` cuts down to.
  int64_t ceiling() const {
    int bits = 60;
    for (int64_t heavier = 0; bits > 1 && (heavier += count[bits]) <= std::sqrt(size);)
      --bits;
    return int64_t(4) << bits;
  }

  // As `drowned`, with some room for rounding.
  bool may_drown() const {
    const double most = ceiling();
    double top = 0, all = 0, kept = 0, sum = 0, w = 1;
    for (int bits = 1; bits < 64; ++bits, w *= 2) {
      const double cut = std::min(w, most), n = count[bits];
      top = n ? w : top, all += n * w * w, kept += n * cut * cut, sum += n * cut;
    }
    return 33 * top * top > all && 1.9 * kept < all && 2.1 * sum * sum > size * kept;
  }
};

// Returns false if the default may need a second run, without a graph's outliers.
bool round_weights(const EdgeList& in, Arrays& g, i64 selection, int64_t threads) {
  const int64_t* ptr = g.rowptr;
  g.degree.resize(in.nodes);
  for (int64_t i = 0; i < in.nodes; ++i) g.degree[i] = ptr[i + 1] - ptr[i];
  if (!in.weight) return true;
  g.weight.reset(new int64_t[ptr[in.nodes] + 1]);
  for (int64_t k = 0; k < in.graphs; ++k) {
    const int64_t first = in.ptr[k], end = in.ptr[k + 1];
    const int64_t squares = round_graph(g, first, end, threads);
    if (!squares) continue;
    int64_t *w = g.weight.get(), size = ptr[end] - ptr[first];
    if (selection == kIfPlanted && squares < 1ll << 37 &&
        Magnitudes(w + ptr[first], size).may_drown())
      return false;
    if (selection != kByEvidence) continue;
    const int64_t ceiling = Magnitudes(w + ptr[first], size).ceiling();
    for (int64_t e = ptr[first]; e < ptr[end]; ++e) w[e] = std::min(w[e], ceiling);
    for (int64_t i = first; i < end; ++i)
      g.degree[i] = std::accumulate(w + ptr[i], w + ptr[i + 1], int64_t(0));
  }
  return true;
}

// The modularity of the nodes from `first` to `end`, by the weights before rounding.
double exact_modularity(const Arrays& g, int64_t first, int64_t end, int64_t threads) {
  const int64_t n = end - first, entries = g.rowptr[end] - g.rowptr[first];
  std::vector<double> sums(3 * n);
  double *own = sums.data(), *all = own + n, *volume = all + n;
  const int32_t* labels = g.labels;
  const int64_t grain = grain_for(n, entries / 2, threads);
  parallel_for<kBaseline>(n, grain, threads, [&, labels](int64_t lo, int64_t hi, int) {
    constexpr double kOneIf[] = {0, 1};  // a branch would often be mispredicted
    for (int64_t i = first + lo; i < first + hi; ++i) {
      double inside = 0, row = 0;
      for (int64_t e = g.rowptr[i]; e < g.rowptr[i + 1]; ++e)
        inside += g.exact[e] * kOneIf[labels[g.col[e]] == labels[i]], row += g.exact[e];
      own[i - first] = inside, all[i - first] = row;
    }
  });
  double inside = 0, total = 0;
  for (int64_t i = 0; i < n; ++i)
    inside += own[i], volume[labels[first + i]] += all[i], total += all[i];
  return total ? modularity_of(inside, volume, n, total, 1) : 0;
}

}  // namespace

// Fills `out` with the count of blocks, the mean modularity and the count of planted
// graphs. Returns 0 if the input is not plain, a graph's `work_of` exceeds
// `largest`, or it has outliers for weights.
API solve_edges(const EdgeList* list, const Task* tasks, int64_t count, double* out,
                int64_t threads) {
  const int64_t single[] = {0, list->nodes};
  EdgeList in = *list;
  if (!in.ptr) in.ptr = single;
  return guarded([&]() -> int64_t {
    if (!is_plain(in, threads)) return 0;
    Arrays g(in);
    coalesce(in, g, threads);
    if (!round_weights(in, g, tasks->selection, threads)) return 0;
    const Task& last = tasks[count - 1];
    for (int64_t k = 0; k < in.graphs; ++k) {
      const int64_t first = in.ptr[k], end = in.ptr[k + 1];
      const int64_t linked =
          end - first - std::count(g.degree.data() + first, g.degree.data() + end, 0);
      if (work_of(linked, g.rowptr[end] - g.rowptr[first]) > in.largest) return 0;
      if (last.wanted && last.cap && double(last.wanted) * last.cap < end - first)
        return 0;
    }
    std::vector<Summary> summary(in.graphs);
    const Problem p{g.rowptr,       g.col,   g.weight.get(), g.degree.data(), nullptr,
                    in.ptr,         nullptr, in.nodes,       in.graphs,       g.labels,
                    summary.data(), nullptr, nullptr};
    if (solve(&p, tasks, count, threads) < 0) return -1;

    out[0] = out[1] = out[2] = 0;
    for (int64_t k = 0; k < in.graphs; ++k) {
      const int64_t first = in.ptr[k], end = in.ptr[k + 1], before = out[0];
      out[0] += summary[k].blocks, out[2] += summary[k].planted;
      out[1] +=
          p.weight ? exact_modularity(g, first, end, threads) : summary[k].modularity;
      for (int64_t i = first; i < end; ++i) in.labels[i] = g.labels[i] += before;
    }
    out[1] /= in.graphs;
    return 1;
  });
}
