// From an edge list to a sorted, symmetric CSR without loops or repeats.
#include <memory>
#include <numeric>
#include <tuple>
#include <utility>

#include "solve.h"

namespace {

constexpr int64_t kRun = 1 << 12;  // edges that stay in cache from loop to loop
// Edges go straight to so few rows, and else to at most so many buckets. Their places
// must stay in cache.
constexpr int64_t kCachedRows = 1 << 14, kBuckets = 512;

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

inline uint32_t& key_of(int32_t& entry) { return reinterpret_cast<uint32_t&>(entry); }
template <class W>
uint32_t& key_of(Record<W>& entry) {
  return entry.key;
}

// The `rows` from `first` on, in buckets of consecutive ones. Writing to all rows at
// once would miss the cache at each edge, so edges go to their bucket first. Meanwhile
// the bits that a key leaves free say which of its rows is theirs.
struct Buckets {
  int64_t first, rows;
  int bits, shift;  // that a key takes, and that tell a bucket's rows apart

  Buckets(int64_t first, int64_t rows, int64_t nodes)
      : first(first),
        rows(rows),
        bits(bit_length(2 * nodes)),
        shift(std::min(32 - bits,
                       rows < kCachedRows ? 0 : bit_length(rows / kBuckets))) {}

  int64_t count() const { return ceil_div(rows, 1 << shift); }
  bool holds(int64_t node) const { return uint64_t(node - first) < uint64_t(rows); }
  // All other rows share one more bucket, which nothing is written to.
  int64_t of(int64_t node) const {
    return holds(node) ? (node - first) >> shift : count();
  }
  uint32_t tag(int64_t node) const {
    return ((node - first) & ((1 << shift) - 1)) << bits;
  }
};

// Writes every edge into `out`, and its reverse too if it `reverses`, grouped by
// bucket. `ptr` gets their bounds. Each slice of the list has its own cursors, so there
// are no atomics.
template <bool reverses, class Id, class Entry, class Make>
void scatter(const Id* row, const Id* col, int64_t size, const Buckets b, int64_t* ptr,
             Entry* out, int64_t threads, const Make& make) {
  const int64_t n = b.count(), stride = n + 16;
  const int64_t slices = std::clamp<int64_t>(size / (n + 4096), 1, threads);
  const int64_t grain = std::max<int64_t>(1, ceil_div(size, slices));
  const auto for_ends = [=](int64_t e, const auto& visit) {
    visit(row[e], col[e], 0);
    if (reverses) visit(col[e], row[e], 1);
  };
  std::vector<int64_t> cursors(slices * stride);
  parallel_for(size, grain, threads, [&, b](int64_t lo, int64_t hi, int) {
    int64_t* __restrict count = cursors.data() + lo / grain * stride;
    for (int64_t e = lo; e < hi; ++e)
      for_ends(e, [&](Id u, Id v, int) { count[b.of(u)] += u != v; });
  });
  ptr[0] = 0;
  for (int64_t i = 0, at = 0; i < n; ptr[++i] = at) {
    for (int64_t s = 0; s < slices; ++s)
      at += std::exchange(cursors[s * stride + i], at);
  }
  parallel_for(size, grain, threads, [&, b, out](int64_t lo, int64_t hi, int) {
    int64_t* __restrict at = cursors.data() + lo / grain * stride;
    at[n] = 0;
    for (int64_t e = lo; e < hi; ++e) {
      if (e + 16 < hi)
        for_ends(e + 16, [&](Id u, Id, int) { prefetch(out + at[b.of(u)]); });
      for_ends(e, [&](Id u, Id v, int reversed) {
        if (!b.holds(u) || u == v) return;
        Entry entry = make(v, reversed, e);
        key_of(entry) |= b.tag(u), out[at[b.of(u)]++] = entry;
      });
    }
  });
}

// Groups each bucket's entries by row. `rowptr` comes with the buckets' bounds.
template <class Entry>
void split_buckets(const Buckets b, int64_t* rowptr, Entry* out, int64_t threads) {
  if (b.shift == 0) return;
  const int64_t n = b.count();
  const std::vector<int64_t> ptr(rowptr, rowptr + n + 1);
  rowptr[b.rows] = ptr[n];
  const auto split = [&, b, out](int64_t lo, int64_t hi, int) {
    for (std::vector<Entry> mixed; lo < hi; ++lo) {
      mixed.assign(out + ptr[lo], out + ptr[lo + 1]);
      int64_t* at = rowptr + (lo << b.shift);
      const int64_t rows = std::min<int64_t>(1 << b.shift, b.rows - (lo << b.shift));
      std::fill_n(at, rows, 0), at[0] = ptr[lo];
      for (Entry& entry : mixed) ++at[key_of(entry) >> b.bits];
      std::partial_sum(at, at + rows, at);
      for (int64_t k = mixed.size(); k-- > 0;) {  // backwards, from the rows' ends
        Entry entry = mixed[k];
        const uint32_t row = key_of(entry) >> b.bits;
        key_of(entry) ^= row << b.bits, out[--at[row]] = entry;
      }
    }
  };
  parallel_for<kAvx2>(n, grain_for(n, ptr[n], threads), threads, split);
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

// Builds the `n` rows from `first` on of all `nodes`, and returns the number of
// entries. `out`, and with weights `sums`, have room for 2 * size of them.
API coalesce_any(const void* row, const void* col, int64_t id_bytes, const void* weight,
                 int64_t weight_bytes, int64_t size, int64_t first, int64_t n,
                 int64_t nodes, int64_t* rowptr, int32_t* out, double* sums,
                 int64_t threads) {
  return with_ids(row, col, id_bytes, [&](auto u, auto v) {
    return with_floats(weight, weight_bytes, [&](auto w) {
      const auto scatter_to = [&](auto* entries, const auto& make) {
        const Buckets buckets(first, n, nodes);
        is_symmetric(u, v, w, size, threads)
            ? scatter<false>(u, v, size, buckets, rowptr, entries, threads, make)
            : scatter<true>(u, v, size, buckets, rowptr, entries, threads, make);
        split_buckets(buckets, rowptr, entries, threads);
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
