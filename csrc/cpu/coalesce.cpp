// From an edge list to a sorted, symmetric CSR without loops or repeats.
#include <memory>
#include <tuple>
#include <utility>

#include "solve.h"

namespace {

constexpr int64_t kRun = 1 << 12;  // edges that stay in cache from loop to loop

inline uint64_t mix64(uint64_t h) {
  h = (h ^ (h >> 32)) * 0x9e3779b97f4a7c15u;
  h = (h ^ (h >> 29)) * 0xbf58476d1ce4e5b9u;
  return h ^ (h >> 32);
}

inline uint64_t bits(double value) {
  uint64_t out;
  std::memcpy(&out, &value, sizeof out);
  return out;
}

// An edge adds its hash and its reverse takes it away, so a symmetric list sums to 0.
template <class Id, class W>
uint64_t balance_of(const Id* row, const Id* col, const W* weight, int64_t lo,
                    int64_t hi) {
  const auto scan = [=](auto salt) {
    uint64_t sum = 0;
    for (int64_t e = lo; e < hi; ++e) {
      const uint32_t u = row[e], v = col[e];
      const uint64_t h =
          mix64((uint64_t(std::min(u, v)) << 32 | std::max(u, v)) + salt(e));
      sum += (h & -uint64_t(u < v)) - (h & -uint64_t(u > v));
    }
    return sum;
  };
  if (!weight) return scan([](int64_t) { return uint64_t(0); });
  return scan([=](int64_t e) { return mix64(bits(weight[e])); });
}

template <class Id, class W>
bool is_symmetric(const Id* row, const Id* col, const W* weight, int64_t size,
                  int64_t threads) {
  std::atomic<uint64_t> balance{0};
  parallel_for(size, kRun, threads, [&](int64_t lo, int64_t hi, int) {
    balance += balance_of(row, col, weight, lo, hi);
  });
  return balance == 0;
}

// Copies a list that is already a CSR in all but form, and returns its `Order`.
template <class Id, class W>
Order copy_sorted(const Id* row, const Id* col, const W* weight, int64_t size,
                  int64_t n, int64_t* rowptr, int32_t* out, int64_t threads) {
  std::atomic<bool> sorted{true}, looped{false};
  std::atomic<uint64_t> balance{0};
  parallel_for(size, kRun, threads, [&, row, col, out](int64_t lo, int64_t hi, int) {
    if (!sorted) return;
    int64_t bad = 0;
    for (int64_t e = std::max<int64_t>(lo, 1); e < hi; ++e) {
      bad |=
          (int64_t(row[e - 1]) << 32 | col[e - 1]) >= (int64_t(row[e]) << 32 | col[e]);
    }
    if (bad) return void(sorted = false);
    int64_t loops = 0;
    for (int64_t e = lo; e < hi; ++e) loops |= row[e] == col[e], out[e] = col[e];
    if (loops) looped = true;
    balance += balance_of(row, col, weight, lo, hi);
    // The last edge of each row leaves the row's end behind, without a
    // branch. A row that goes on in the next chunk is left to that one.
    const int64_t open = hi < size ? row[hi] : -1;
    while (hi > lo && row[hi - 1] == open) --hi;
    const Id* __restrict owner = row;
    int64_t* __restrict ends = rowptr + 1;
    for (int64_t e = lo; e < hi; ++e) ends[owner[e]] = e + 1;
  });
  if (!sorted || balance != 0) return kUnsorted;
  for (int64_t i = 0; i < n; ++i) rowptr[i + 1] = std::max(rowptr[i], rowptr[i + 1]);
  return looped ? kLooped : kSorted;
}

constexpr int64_t kShort = 192;

// Calls visit(k, how many keys are lower) for each of at most kShort keys. Ranking by
// counting vectorises, and has no branch to mispredict.
template <class Key, class F>
void rank_by_counting(int size, const Key& key, const F& visit) {
  int32_t padded[kShort];
  const int width = ceil_div(size, kLanes) * kLanes;
  for (int k = 0; k < size; ++k) padded[k] = key(k);
  std::fill(padded + size, padded + width, INT32_MAX);
  for (int at = 0; at < width; at += kLanes) {
    int32_t rank[kLanes] = {};
    for (int k = 0; k < size; ++k) {
#pragma omp simd
      for (int l = 0; l < kLanes; ++l) rank[l] += padded[k] < padded[at + l];
    }
    for (int l = 0; l < kLanes && at + l < size; ++l) visit(at + l, rank[l]);
  }
}

// Sorts a row, drops its repeats and returns how many entries are left.
int64_t tidy(int32_t* row, int64_t size) {
  if (std::is_sorted(row, row + size)) return std::unique(row, row + size) - row;
  if (size <= 4 || size > kShort) {
    std::sort(row, row + size);
    return std::unique(row, row + size) - row;
  }
  int32_t ranked[kShort];
  std::fill(ranked, ranked + size, -1);
  rank_by_counting(
      size, [&](int k) { return row[k]; },
      [&](int k, int rank) { ranked[rank] = row[k]; });
  return std::remove_copy(ranked, ranked + size, row, -1) - row;
}

template <class W>
struct __attribute__((may_alias)) Record {
  uint32_t key;  // twice the column, plus 1 if the edge was given the other way round
  W weight;
};

// Likewise with weights, into `col` and `weight`. That may be the row's own memory.
template <class W>
int64_t tidy(Record<W>* row, int64_t size, int32_t* col, double* weight) {
  Record<W> ranked[kShort];
  int64_t ranks = -1;  // their sum falls short if a key repeats
  if (size > 4 && size <= kShort) {
    ranks = 0;
    rank_by_counting(
        size, [&](int k) { return int32_t(row[k].key ^ 1u << 31); },
        [&](int k, int rank) { ranked[rank] = row[k], ranks += rank; });
  }
  if (ranks == size * (size - 1) / 2) {
    row = ranked;
  } else {  // by weight too, so that the sums do not depend on the input's order
    std::sort(row, row + size, [](const Record<W>& a, const Record<W>& b) {
      return std::tie(a.key, a.weight) < std::tie(b.key, b.weight);
    });
  }
  int64_t kept = 0;
  for (int64_t k = 0; k < size; ++kept) {
    double most = 0;
    for (col[kept] = row[k].key / 2;
         k < size && row[k].key / 2 == uint32_t(col[kept]);) {
      double sum = row[k].weight;
      while (++k < size && row[k].key == row[k - 1].key) sum += row[k].weight;
      most = std::max(most, sum);
    }
    weight[kept] = most;
  }
  return kept;
}

// Writes every edge into `out`, and its reverse too if it `reverses`, grouped by row,
// for the `n` rows from `first` on. Each slice of the list has its own cursors, so
// there are no atomics.
template <bool reverses, class Id, class Entry, class Make>
void scatter(const Id* row, const Id* col, int64_t size, int64_t first, int64_t n,
             int64_t* rowptr, Entry* out, int64_t threads, const Make& make) {
  const int64_t slices = std::clamp<int64_t>(size / (n + 4096), 1, threads);
  const int64_t grain = std::max<int64_t>(1, ceil_div(size, slices));
  // All other rows share one more cursor, which nothing is written through.
  const auto slot = [=](int64_t node) { return std::min<uint64_t>(node - first, n); };
  const auto for_ends = [=](int64_t e, const auto& visit) {
    visit(row[e], col[e], 0);
    if (reverses) visit(col[e], row[e], 1);
  };
  const int64_t stride = n + 16;
  std::vector<int64_t> cursors(slices * stride);
  parallel_for(size, grain, threads, [&](int64_t lo, int64_t hi, int) {
    int64_t* count = cursors.data() + lo / grain * stride;
    for (int64_t e = lo; e < hi; ++e) {
      for_ends(e + 16 < hi ? e + 16 : e,
               [&](Id u, Id, int) { prefetch(count + slot(u)); });
      for_ends(e, [&](Id u, Id v, int) { count[slot(u)] += u != v; });
    }
  });
  rowptr[0] = 0;
  for (int64_t i = 0, at = 0; i < n; rowptr[++i] = at) {
    for (int64_t s = 0; s < slices; ++s)
      at += std::exchange(cursors[s * stride + i], at);
  }
  parallel_for(size, grain, threads, [&](int64_t lo, int64_t hi, int) {
    int64_t* at = cursors.data() + lo / grain * stride;
    at[n] = 0;
    for (int64_t e = lo; e < hi; ++e) {
      if (e + 32 < hi) {
        for_ends(e + 32, [&](Id u, Id, int) { prefetch(at + slot(u)); });
        for_ends(e + 16, [&](Id u, Id, int) { prefetch(out + at[slot(u)]); });
      }
      for_ends(e, [&](Id u, Id v, int reversed) {
        if (const int64_t r = slot(u); r < n && u != v)
          out[at[r]++] = make(v, reversed, e);
      });
    }
  });
}

// Calls tidy_row(begin, size) for each row, and closes the gaps that repeats leave.
template <class F>
int64_t tidy_rows(int64_t n, int64_t* rowptr, int32_t* col, double* weight,
                  int64_t threads, const F& tidy_row) {
  std::vector<int32_t> kept(n);
  parallel_for(n, grain_for(n, rowptr[n], threads), threads,
               [&](int64_t lo, int64_t hi, int) {
                 for (int64_t i = lo; i < hi; ++i)
                   kept[i] = tidy_row(rowptr[i], rowptr[i + 1] - rowptr[i]);
               });
  int64_t at = 0;
  for (int64_t i = 0; i < n; at += kept[i++]) {
    const int64_t from = std::exchange(rowptr[i], at);
    if (from == at || kept[i] == 0) continue;
    std::memmove(col + at, col + from, kept[i] * sizeof *col);
    if (weight) std::memmove(weight + at, weight + from, kept[i] * sizeof *weight);
  }
  return rowptr[n] = at;
}

template <class F>
int64_t with_ids(const void* row, const void* col, int64_t id_bytes, const F& body) {
  return guarded([&] {
    if (id_bytes == 4) {
      return body(static_cast<const int32_t*>(row), static_cast<const int32_t*>(col));
    }
    return body(static_cast<const int64_t*>(row), static_cast<const int64_t*>(col));
  });
}

}  // namespace

// Returns the list's `Order`. `rowptr` comes zeroed.
API coalesce_sorted(const void* row, const void* col, int64_t id_bytes,
                    const void* weight, int64_t weight_bytes, int64_t size, int64_t n,
                    int64_t* rowptr, int32_t* out, int64_t threads) {
  return with_ids(row, col, id_bytes, [&](auto u, auto v) {
    return with_floats(weight, weight_bytes, [&](auto w) -> int64_t {
      return copy_sorted(u, v, w, size, n, rowptr, out, threads);
    });
  });
}

// Takes the loops out of what `coalesce_sorted` has copied, and returns the number of
// entries. With weights, those that stay go to `sums`.
API drop_loops(const void* weight, int64_t weight_bytes, int64_t n, int64_t* rowptr,
               int32_t* col, double* sums) {
  return with_floats(weight, weight_bytes, [=](auto w) {
    int64_t kept = 0;
    for (int64_t i = 0, e = 0; i < n; rowptr[++i] = kept) {
      for (const int64_t end = rowptr[i + 1]; e < end; ++e) {
        const int32_t j = col[e];
        if (w) sums[kept] = w[e];
        col[kept] = j, kept += j != i;
      }
    }
    return kept;
  });
}

// Builds the `n` rows from `first` on, and returns the number of entries. `out`, and
// with weights `sums`, have room for 2 * size of them.
API coalesce_any(const void* row, const void* col, int64_t id_bytes, const void* weight,
                 int64_t weight_bytes, int64_t size, int64_t first, int64_t n,
                 int64_t* rowptr, int32_t* out, double* sums, int64_t threads) {
  return with_ids(row, col, id_bytes, [&](auto u, auto v) {
    return with_floats(weight, weight_bytes, [&](auto w) {
      const auto scatter_to = [&](auto* entries, const auto& make) {
        is_symmetric(u, v, w, size, threads)
            ? scatter<false>(u, v, size, first, n, rowptr, entries, threads, make)
            : scatter<true>(u, v, size, first, n, rowptr, entries, threads, make);
      };
      if (!w) {
        scatter_to(out, [](int32_t c, int, int64_t) { return c; });
        return tidy_rows(
            n, rowptr, out, nullptr, threads,
            [&](int64_t at, int64_t length) { return tidy(out + at, length); });
      }
      using Entry = Record<std::decay_t<decltype(*w)>>;
      std::unique_ptr<Entry[]> own;  // narrow records fit where their sums will go
      if (sizeof(Entry) > sizeof *sums) own.reset(new Entry[2 * size]);
      if (own && size >= 1 << 18)
        advise_huge(reinterpret_cast<char*>(own.get()), 2 * size * sizeof(Entry));
      Entry* records = own ? own.get() : reinterpret_cast<Entry*>(sums);
      scatter_to(records, [=](uint32_t c, int reversed, int64_t e) {
        return Entry{2 * c + reversed, w[e]};
      });
      return tidy_rows(n, rowptr, out, sums, threads, [&](int64_t at, int64_t length) {
        return tidy(records + at, length, out + at, sums + at);
      });
    });
  });
}
