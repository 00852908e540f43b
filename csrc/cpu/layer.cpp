// A whole 16-column GCN layer in one pass. The gather is bound by cache misses, so
// rows may be stored in 8 bits: four times as many stay in cache as with floats.
#include "common.h"

namespace {

constexpr int64_t kAhead = 32;  // entries: enough to keep the miss buffers full
constexpr int64_t kBatch = 16;  // rows that go through each stage together

// Sixteen bytes as eight pairs: shifts widen them on every instruction set.
typedef int16_t Pairs __attribute__((vector_size(16), aligned(1), may_alias));
typedef int8_t Bytes __attribute__((vector_size(8), aligned(1), may_alias));
typedef uint16_t Bits __attribute__((vector_size(16)));

struct FloatRow {
  float at[kLanes];
};
struct ByteRow {
  Pairs pairs;
};

inline Pairs low_bytes(Pairs p) { return Pairs(Bits(p) << 8) >> 8; }

typedef int32_t Ints __attribute__((vector_size(32)));

// Spelled out, since GCC widens a whole vector in four steps and not in one.
template <class T>
inline Line widened(const T& a, const T& b) {
  const Ints low{a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7]};
  const Ints high{b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7]};
  return {__builtin_convertvector(low, Half), __builtin_convertvector(high, Half)};
}

inline Line floats(const ByteRow* row) {
  const Bytes* halves = reinterpret_cast<const Bytes*>(row);
  return widened(halves[0], halves[1]);
}
inline const Line& floats(const FloatRow* row) { return line_at(row->at); }

inline void gather(const Csr& g, const float* value, const ByteRow* x, int64_t i,
                   bool loop, bool in_order, float* sum) {
  const int64_t end = g.rowptr[i - g.first + 1];
  const int32_t* ahead =
      g.col + (in_order && end + kAhead < g.num_entries() ? kAhead : 0);
  const auto next = [&](int64_t e) {
    prefetch(x + ahead[e]);
    return x + g.col[e];
  };
  int64_t e = g.rowptr[i - g.first];
  Line total = {};
  if (value) {
    for (; e < end; ++e) total += floats(next(e)) * value[e];
    if (loop) total += floats(x + i);
    return total.store(sum);
  }
  const Pairs own = loop ? x[i].pairs : Pairs{};
  Pairs even = low_bytes(own), odd = own >> 8;
  do {  // 16 bits hold the sum of 256 rows
    for (const int64_t stop = std::min(end, e + 255); e < stop; ++e) {
      const Pairs row = next(e)->pairs;
      even += low_bytes(row), odd += row >> 8;
    }
    total += widened(
        Pairs{even[0], odd[0], even[1], odd[1], even[2], odd[2], even[3], odd[3]},
        Pairs{even[4], odd[4], even[5], odd[5], even[6], odd[6], even[7], odd[7]});
    even = odd = Pairs{};
  } while (e < end);
  total.store(sum);
}

// Floats are summed in the order of their columns.
inline void gather(const Csr& g, const float* value, const FloatRow* x, int64_t i,
                   bool loop, bool, float* sum) {
  const int64_t last = g.num_entries() - 1;
  Line total = {};
  if (loop) total += line_at(x[i].at);
  for (int64_t e = g.rowptr[i - g.first]; e < g.rowptr[i - g.first + 1]; ++e) {
    prefetch(x + g.col[std::min(e + kAhead / 2, last)]);
    total += line_at(x[g.col[e]].at) * (value ? value[e] : 1.f);
  }
  total.store(sum);
}

// For scattered nodes, what comes next is not what lies next in memory. Unless it is
// inlined first, GCC drops the call as having no effect.
template <class Row>
[[gnu::always_inline]] inline void fetch_rows(const Csr& g, const Row* x,
                                              const int32_t* nodes, int64_t left) {
  const auto ptr = [&](int k) { return g.rowptr + (nodes[k] - g.first); };
  if (left > 6) prefetch(ptr(6));
  if (left > 3) {
    for (int64_t e = ptr(3)[0]; e < std::min(ptr(3)[1], ptr(3)[0] + 64); e += 16)
      prefetch(g.col + e);
  }
  if (left > 1) {
    for (int64_t e = ptr(1)[0]; e < std::min(ptr(1)[1], ptr(1)[0] + 64); ++e)
      prefetch(x + g.col[e]);
  }
}

// Lambert's continued fraction: within 1e-6 up to |x| = 3, and 1e-4 beyond.
inline float fast_tanh(float x) {
  x = x > 4.97f ? 4.97f : x;
  x = x < -4.97f ? -4.97f : x;
  const float s = x * x;
  return x * (135135.f + s * (17325.f + s * (378.f + s))) /
         (135135.f + s * (62370.f + s * (3150.f + s * 28.f)));
}

inline void multiply(float* h, const float* weight) {
  Line even = {}, odd = {};
  for (int c = 0; c < kLanes; c += 2) {
    even += line_at(weight + c * kLanes) * h[c];
    odd += line_at(weight + (c + 1) * kLanes) * h[c + 1];
  }
  (even + odd).store(h);
}

bool is_identity(const float* weight) {
  for (int k = 0; k < kLanes * kLanes; ++k) {
    if (weight[k] != (k % (kLanes + 1) == 0)) return false;
  }
  return true;
}

template <class Row>
int64_t run_layer(const Csr* graph, const float* value, const Row* x,
                  const float* scale, bool loop, const float* weight,
                  const float* shift, const Row* before, float momentum,
                  const int32_t* nodes, int64_t count, Row* out, float* norm,
                  int64_t threads) {
  constexpr bool bytes = sizeof(Row) == kLanes;
  constexpr float levels = bytes ? kLevels : 1;
  const Csr g = *graph;
  const bool turns = !is_identity(weight);
  const int64_t grain = grain_for(count, count * g.row_cost(), threads);
  return guarded([&] {
    parallel_for(count, grain, threads, [=](int64_t lo, int64_t hi, int) {
      alignas(64) float h[kBatch * kLanes];
      for (; lo < hi; lo += kBatch) {
        const int size = std::min(kBatch, hi - lo);
        const auto node = [&](int k) {
          return nodes ? nodes[lo + k] : g.first + lo + k;
        };
        for (int k = 0; k < size; ++k) {
          if (nodes) {
            fetch_rows(g, x, nodes + lo + k, hi - lo - k);
          } else {
            value ? g.stream(lo + k, value) : g.stream(lo + k);
          }
          gather(g, value, x, node(k), loop, !nodes, h + k * kLanes);
        }
        for (int k = 0; k < size; ++k) {
          float* row = h + k * kLanes;
          if (turns) multiply(row, weight);
          (line_at(row) * (scale[node(k)] * (1 / levels))).store(row);
        }
        for (int c = 0; c < size * kLanes; ++c) h[c] = fast_tanh(h[c]);
        float length[kBatch] = {}, inverse[kBatch];
        for (int k = 0; k < size; ++k)
          length[k] = sum_lanes(line_at(h + k * kLanes) * line_at(h + k * kLanes));
#pragma omp simd
        for (int k = 0; k < kBatch; ++k) {
          length[k] = std::sqrt(length[k]);
          inverse[k] = 1 / (length[k] > 1e-12f ? length[k] : 1e-12f);
        }
        for (int k = 0; k < size; ++k) {
          float* row = h + k * kLanes;
          Line now = (line_at(row) * inverse[k] - line_at(shift)) * levels;
          if (before) now += (now - floats(before + node(k))) * momentum;
          now.store(row), norm[lo + k] = length[k];
        }
        if (bytes) {
          to_bytes(h, size * kLanes, reinterpret_cast<int8_t*>(out + lo));
        } else {
          std::memcpy(out + lo, h, size * sizeof(Row));
        }
      }
    });
    return 0;
  });
}

}  // namespace

API layer(const Csr* graph, const float* value, const void* x, int64_t as_int8,
          const float* scale, int64_t loop, const float* weight, const float* shift,
          const void* before, double momentum, const int32_t* nodes, int64_t count,
          void* out, float* norm, int64_t threads) {
  const auto as = [&](auto* rows) {
    using Row = std::remove_pointer_t<decltype(rows)>;
    return run_layer(graph, value, static_cast<const Row*>(x), scale, loop, weight,
                     shift, static_cast<const Row*>(before), momentum, nodes, count,
                     rows, norm, threads);
  };
  return as_int8 ? as(static_cast<ByteRow*>(out)) : as(static_cast<FloatRow*>(out));
}
