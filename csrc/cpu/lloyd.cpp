// Lloyd's steps of k-means. Only the rows that move are added up again.
#include "../common/lloyd.h"

#include "common.h"

namespace {

constexpr int kSide = sizeof(Half) / sizeof(float);  // centres that are tried together

// `columns` holds the centres transposed, and may be read past its end.
int nearest(const Means& m, const float* columns, int64_t i) {
  const float* row = m.x + i * m.width;
  int best = m.begin(i);
  float least = INFINITY;
  for (int first = best, end = m.end(i); first < end; first += kSide) {
    Half distance = {};
    for (int64_t c = 0; c < m.width; ++c) {
      const Half gap =
          *reinterpret_cast<const Half*>(columns + c * m.count + first) - row[c];
      distance += gap * gap;
    }
    for (int k = 0; k < std::min(kSide, end - first); ++k) {
      best = distance[k] < least ? first + k : best;
      least = std::min(least, distance[k]);
    }
  }
  return best;
}

// Calls visit(i, add) for all rows. Threads keep what they `add` apart until the end.
template <class F>
void add_up(const Means& m, int64_t threads, const F& visit) {
  std::vector<std::vector<int64_t>> own(threads);
  const int64_t grain = grain_for(m.n, m.n * ceil_div(m.width, kLanes), threads);
  parallel_for<kAvx2>(m.n, grain, threads, [&](int64_t lo, int64_t hi, int thread) {
    own[thread].resize((m.summed + 1) * m.count);
    for (int64_t* sums = own[thread].data(); lo < hi; ++lo)
      visit(lo, [=](int64_t at, int64_t value) { sums[at] += value; });
  });
  for (const auto& sums : own) {
    for (size_t at = 0; at < sums.size(); ++at) m.sums[at] += sums[at];
  }
}

// Returns whether any row has moved.
bool assign(const Means& m, int64_t threads) {
  std::vector<float> columns(m.width * m.count + kSide);
  for (int64_t k = 0; k < m.count; ++k) {
    for (int64_t c = 0; c < m.width; ++c)
      columns[c * m.count + k] = m.centres[k * m.width + c];
  }
  bool moved = false;
  add_up(m, threads, [&](int64_t i, auto add) {
    const int best = nearest(m, columns.data(), i);
    if (best == m.labels[i]) return;
    m.enter(i, m.labels[i], -1, add), m.enter(i, m.labels[i] = best, 1, add);
    if (!load(&moved)) store(&moved, true);
  });
  return moved;
}

void sum_clusters(const Means& m, int64_t threads) {
  add_up(m, threads, [&](int64_t i, auto add) { m.enter(i, m.labels[i], 1, add); });
}

void place_centres(const Means& m) {
  for (int64_t k = 0; k < m.count; ++k) {
    for (int64_t c = 0; c < m.summed; ++c) m.place(k, c);
  }
}

}  // namespace

API centres(const Means* means, int64_t threads) {
  const Means m = *means;
  return guarded([&] { return sum_clusters(m, threads), place_centres(m), 0; });
}

API lloyd(const Means* means, int64_t steps, int64_t threads) {
  const Means m = *means;
  return guarded([&] {
    sum_clusters(m, threads);
    do place_centres(m);
    while (assign(m, threads) && --steps > 0);
    return 0;
  });
}
