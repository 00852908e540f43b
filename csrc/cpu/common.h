// What every CPU kernel shares: the graph view, threads and instruction sets.
// The library is plain C to its caller and includes neither Python nor torch.
#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <new>
#include <vector>

#ifdef _OPENMP
#include <omp.h>
#endif

#include "../common/moves.h"
#include "runtime.h"

// Rows [first, first + num_rows) of a symmetric matrix. Mirrors `_Csr` in cpu.py.
struct Csr {
  const int64_t* rowptr;
  const int32_t* col;
  const int64_t* weight;  // null: every edge weighs 1
  int64_t num_nodes, first, num_rows;

  int64_t num_entries() const { return rowptr[num_rows]; }
  // For rows read in order: the hardware's own prefetch stops at every page.
  // `more` are other arrays with a value for each entry.
  template <class... T>
  [[gnu::always_inline]] void stream(int64_t row, const T*... more) const {
    const int64_t ahead = std::min(rowptr[row] + 1024, num_entries());
    constexpr int step = 64 / std::max({sizeof *col, sizeof(T)...});
    for (int64_t e = ahead; e < ahead + 48; e += step)
      __builtin_prefetch(col + e), (__builtin_prefetch(more + e), ...);
  }
  int64_t row_cost() const {
    return num_entries() / std::max<int64_t>(1, num_rows) + 4;
  }
};

// One cache line of floats, in halves: GCC keeps a vector that is wider than the
// registers in memory, at several times the cost.
constexpr int kLanes = 16;
typedef float Half __attribute__((vector_size(32), aligned(4), may_alias));

struct __attribute__((may_alias)) Line {
  Half low, high;

  Line operator+(const Line& v) const { return {low + v.low, high + v.high}; }
  Line operator-(const Line& v) const { return {low - v.low, high - v.high}; }
  Line operator*(const Line& v) const { return {low * v.low, high * v.high}; }
  Line operator*(float v) const { return {low * v, high * v}; }
  void operator+=(const Line& v) { low += v.low, high += v.high; }
  void store(float* p) const {
    Half* halves = reinterpret_cast<Half*>(p);
    halves[0] = low, halves[1] = high;
  }
};

inline const Line& line_at(const float* p) { return *reinterpret_cast<const Line*>(p); }
inline Line& line_at(float* p) { return *reinterpret_cast<Line*>(p); }

// Adds in one fixed order, so every instruction set gives the same bits.
inline float sum_lanes(const Line& v) {
  const Half h = v.low + v.high;
  return ((h[0] + h[4]) + (h[2] + h[6])) + ((h[1] + h[5]) + (h[3] + h[7]));
}

// Rounds to the nearest even integer and saturates, as `to_int8` in ops/common.py.
inline void to_bytes(const float* __restrict in, int size, int8_t* __restrict out) {
#pragma omp simd
  for (int c = 0; c < size; ++c) {
    float v = in[c] > 127.f ? 127.f : in[c];
    v = v < -127.f ? -127.f : v;
    out[c] = int((v + 12582912.f) - 12582912.f);
  }
}

inline void prefetch(const void* p) { __builtin_prefetch(p); }

template <class T>
T load(const T* p) {
  return __atomic_load_n(p, __ATOMIC_RELAXED);
}
template <class T>
void store(T* p, T value) {
  __atomic_store_n(p, value, __ATOMIC_RELAXED);
}
inline int64_t atomic_add(int64_t* p, int64_t value) {
  return __atomic_fetch_add(p, value, __ATOMIC_RELAXED);
}

// `flatten` inlines the loop body, which compiles it once per instruction set.
#define DEFINE_RUN(name, ...)                                                       \
  template <class F>                                                                \
  __attribute__((__VA_ARGS__)) void name(const F& body, int64_t begin, int64_t end, \
                                         int thread) {                              \
    body(begin, end, thread);                                                       \
  }
DEFINE_RUN(run_baseline, flatten)
#ifdef __x86_64__
DEFINE_RUN(run_avx2, flatten, target("avx2,bmi2"))
DEFINE_RUN(run_avx512, flatten, target("avx512f,avx512dq,avx512vl,avx512bw,bmi2"))
#endif

// Mostly scalar loops stop at AVX2: a few 512-bit instructions lower the clock for all.
template <Isa Widest, class F>
void run(const F& body, int64_t begin, int64_t end, int thread) {
#ifdef __x86_64__
  if constexpr (Widest == kAvx512) {
    if (isa == kAvx512) return run_avx512(body, begin, end, thread);
  }
  if constexpr (Widest >= kAvx2) {
    if (isa >= kAvx2) return run_avx2(body, begin, end, thread);
  }
#endif
  run_baseline(body, begin, end, thread);
}

inline int64_t ceil_div(int64_t a, int64_t b) { return (a + b - 1) / b; }

// Calls body(begin, end, thread) on [0, size) in chunks of `grain`. A thread works
// through a share of its own before it helps with the others', so that from call to
// call it finds the same rows in its cache.
template <Isa Widest = kAvx512, class F>
void parallel_for(int64_t size, int64_t grain, [[maybe_unused]] int64_t threads,
                  const F& body) {
  const int64_t chunks = ceil_div(size, grain);
  const auto chunk = [&](int64_t c, int thread) {
    run<Widest>(body, c * grain, std::min(size, (c + 1) * grain), thread);
  };
#ifdef _OPENMP
  if (!crowded() && threads > 1 && chunks > 1) {
    struct alignas(64) Share {
      int64_t next, end;
    };
    std::vector<Share> shares(threads);
    for (int64_t t = 0; t < threads; ++t)
      shares[t] = {chunks * t / threads, chunks * (t + 1) / threads};
    std::atomic<bool> failed{false};
    const double begun = seconds();
    double ended = begun, longest = 0;
#pragma omp parallel num_threads(threads)
    try {
      const int thread = omp_get_thread_num();
      for (int64_t k = 0; k < threads; ++k) {
        Share& share = shares[(thread + k) % threads];
        for (int64_t c; load(&share.next) < share.end &&
                        (c = atomic_add(&share.next, 1)) < share.end;) {
          chunk(c, thread);
          if (thread != 0) continue;
          const double now = seconds();
          longest = std::max(longest, now - ended), ended = now;
        }
      }
    } catch (const std::bad_alloc&) {  // must not leave the parallel region
      failed = true;
    }
    report_region(ended - begun, seconds() - ended, longest);
    if (failed) throw std::bad_alloc();
    return;
  }
#endif
  for (int64_t c = 0; c < chunks; ++c) chunk(c, 0);
}

// How many of `size` items make a chunk, when all of them cost `work` steps:
// enough to pay for waking a thread, few enough to balance.
inline int64_t grain_for(int64_t size, int64_t work, int64_t threads) {
  const int64_t chunks = std::clamp<int64_t>(work / 2048, 1, 16 * threads);
  return std::max<int64_t>(1, ceil_div(size, chunks));
}

// Runs an entry point's body; -1 tells the caller that memory ran out.
template <class F>
int64_t guarded(const F& body) {
  try {
    return body();
  } catch (const std::bad_alloc&) {
    return -1;
  }
}

// Calls `body` with `values` as floats of so many `bytes`.
template <class F>
int64_t with_floats(const void* values, int64_t bytes, const F& body) {
  if (bytes == 4) return body(static_cast<const float*>(values));
  return body(static_cast<const double*>(values));
}

// Fetches what `arrays` hold for node i's first neighbours, as many lines as can be
// under way. Those of a smaller graph are in cache, and it would only cost time.
// Unless it is inlined first, GCC drops the call as having no effect.
template <class... T>
[[gnu::always_inline]] inline void fetch_neighbours(const Csr& g, int32_t i,
                                                    const T*... arrays) {
  if (g.num_nodes < 1 << 16) return;
  const int64_t* ptr = g.rowptr + (i - g.first);
  const int64_t end = std::min<int64_t>(ptr[1], ptr[0] + 48 / sizeof...(arrays));
  for (int64_t e = ptr[0]; e < end; ++e) (__builtin_prefetch(arrays + g.col[e]), ...);
}

// Calls visit(node, next one) on `count` scattered rows, and fetches the later ones.
template <class F>
void for_rows(const Csr& g, const int32_t* nodes, int64_t count, const F& visit) {
  // As many lines for all but long rows: a loop's end would be mispredicted.
  const int usual = std::min<int64_t>(2 * g.row_cost(), 64);
  for (int64_t k = 0; k < count; ++k) {
    if (k + 8 < count) prefetch(g.rowptr + (nodes[k + 8] - g.first));
    if (k + 4 < count) {
      const int64_t* ptr = g.rowptr + (nodes[k + 4] - g.first);
      const auto at = [&](int ahead) { return std::min(ptr[0] + ahead, ptr[1]); };
      const int64_t most = std::clamp<int64_t>(ptr[1] - ptr[0], usual, 256);
      for (int ahead = 0; ahead < most; ahead += 16) {
        prefetch(g.col + at(ahead));
        if (g.weight)
          prefetch(g.weight + at(ahead)), prefetch(g.weight + at(ahead + 8));
      }
    }
    visit(nodes[k], nodes[std::min(k + 1, count - 1)]);
  }
}

// A copy of the labels in 16 bits, which doubles how many stay in cache. Empty if
// one does not fit, or if the 32-bit ones stay in cache anyway.
inline std::vector<uint16_t> narrow_copy(const int32_t* labels, int64_t n) {
  if (n < 1 << 16) return {};
  int32_t bits = 0;
  for (int64_t i = 0; i < n; ++i) bits |= labels[i];
  if (bits > UINT16_MAX) return {};
  return {labels, labels + n};
}

// Calls `body` with the narrowest copy of the labels.
template <class F>
int64_t with_narrow(const int32_t* labels, int64_t n, const F& body) {
  return guarded([&] {
    const std::vector<uint16_t> narrow = narrow_copy(labels, n);
    return narrow.empty() ? body(labels) : body(narrow.data());
  });
}

// Sums weights by label in a dense array, which `drain` leaves zeroed again.
template <class T>
struct Tally {
  T* sum;
  int32_t* seen;  // room for one more than the distinct labels
  int64_t size = 0;

  void add(int32_t label, T weight) {
    seen[size] = label;
    size += sum[label] == 0;
    sum[label] += weight;
  }
  // In fours, since a sum cannot be read before the last place in `seen` is known.
  template <class L, class W>
  void add_all(int64_t k, int64_t end, const L& label_of, const W& weight_of) {
    Tally own = *this;  // a copy, whose fields no store can change
    for (bool fresh[4]; k + 4 <= end; k += 4) {
      int64_t four[4];
      for (int j = 0; j < 4; ++j) four[j] = label_of(k + j);
      for (int j = 0; j < 4; ++j)
        fresh[j] = own.sum[four[j]] == 0, own.sum[four[j]] += weight_of(k + j);
      for (int j = 0; j < 4; ++j) own.seen[own.size] = four[j], own.size += fresh[j];
    }
    for (; k < end; ++k) own.add(label_of(k), weight_of(k));
    size = own.size;
  }
  template <class F>
  void drain(const F& visit) {
    for (int64_t k = 0; k < size; ++k) {
      visit(seen[k], sum[seen[k]]);
      sum[seen[k]] = 0;
    }
    size = 0;
  }
};

// The team of one thread, for the solvers in csrc/common.
struct Alone {
  static constexpr int size = 1;
  static constexpr int rank() { return 0; }
  static void sync() {}
  static i64 add(i64* sum, i64 value) { return (*sum += value) - value; }
  static i64 sum(i64 value) { return value; }
  template <class T>
  static T max(T value) {
    return value;
  }
  template <class T>
  static void append(int* list, T& size, bool wanted, int value) {
    list[size] = value, size += wanted;
  }
};
