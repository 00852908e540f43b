// Finding, inserting and deleting entries of a sorted CSR.
#include "common.h"

namespace {

// `std::lower_bound` without a branch to mispredict.
inline const int32_t* place_of(int32_t wanted, const int32_t* at, const int32_t* end) {
  for (int64_t size = end - at; size > 1; size -= size / 2)
    at += size / 2 & -int64_t(at[size / 2 - 1] < wanted);
  return at + (at < end && *at < wanted);
}

// Copies the runs that end at the changes from `lo` to `hi`, and what is added there.
template <class T>
void splice_runs(const T* old, int64_t size, const int64_t* at, int64_t count,
                 const T* added, T* out, int64_t lo, int64_t hi) {
  constexpr int64_t kShort = 128 / sizeof(T);
  const auto end_of = [=](int64_t k) { return k < count ? at[k] : size; };
  const int64_t own = added ? end_of(hi - 1) : end_of(hi - 1) - (hi - 1 - lo);
  for (int64_t k = lo; k < hi; ++k) {
    const int64_t begin = k == 0 ? 0 : at[k - 1] + !added, end = end_of(k);
    T* shifted = out + (added ? k : -k);
    // A fixed length needs no call. What it copies too much, later runs overwrite.
    if (end - begin <= kShort && begin + kShort <= own) {
      std::memcpy(shifted + begin, old + begin, kShort * sizeof(T));
    } else if (end > begin) {
      std::memcpy(shifted + begin, old + begin, (end - begin) * sizeof(T));
    }
    if (added && k < count) shifted[end] = added[k];
  }
}

}  // namespace

// Where each of `count` entries is or would go in `graph`, and whether it is there.
API locate(const Csr* graph, const int32_t* row, const int32_t* col, int64_t count,
           int64_t* at, uint8_t* found, int64_t threads) {
  const Csr g = *graph;
  const int64_t* ptr = g.rowptr;
  return guarded([&] {
    parallel_for<kAvx2>(
        count, grain_for(count, 8 * count, threads), threads,
        [=](int64_t lo, int64_t hi, int) {
          for (int64_t k = lo; k < hi; ++k) {
            if (k + 8 < hi) prefetch(g.col + ptr[row[k + 8] - g.first]);
            const int64_t r = row[k] - g.first;
            const int32_t* end = g.col + ptr[r + 1];
            const int32_t* place = place_of(col[k], g.col + ptr[r], end);
            at[k] = place - g.col, found[k] = place < end && *place == col[k];
          }
        });
    return 0;
  });
}

// For each node its neighbour number `pick`, modulo its degree; else itself.
API neighbours(const Csr* graph, const int32_t* nodes, const int64_t* pick,
               int64_t count, int32_t* out) {
  for (int64_t k = 0; k < count; ++k) {
    const int64_t* ptr = graph->rowptr + (nodes[k] - graph->first);
    const int64_t size = ptr[1] - ptr[0];
    out[k] = size ? graph->col[ptr[0] + pick[k] % size] : nodes[k];
  }
  return 0;
}

// Copies `old`, putting added[k] before old[at[k]], or leaving that one out if
// `added` is null. Elements are 4 or 8 `bytes` long.
API splice(const void* old, int64_t size, int64_t bytes, const int64_t* at,
           int64_t count, const void* added, void* out, int64_t threads) {
  const int64_t grain = grain_for(count + 1, size / 16 + count, threads);
  const auto as = [&](auto element) {
    using T = decltype(element);
    parallel_for<kAvx2>(count + 1, grain, threads, [=](int64_t lo, int64_t hi, int) {
      splice_runs(static_cast<const T*>(old), size, at, count,
                  static_cast<const T*>(added), static_cast<T*>(out), lo, hi);
    });
    return 0;
  };
  return guarded([&] { return bytes == 4 ? as(int32_t()) : as(int64_t()); });
}
