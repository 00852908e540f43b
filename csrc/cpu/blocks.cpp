// Sums over blocks, and gap-free block ids.
#include "common.h"

// Adds to `inner` the weight of the entries inside each block, or with 0 `blocks`
// to each node's.
API inner_weight(const Csr* graph, const int32_t* wide, int64_t blocks, int64_t* inner,
                 int64_t threads) {
  const Csr g = *graph;
  return with_narrow(wide, g.num_nodes, [&](const auto* labels) {
    std::vector<std::vector<int64_t>> sums(threads);
    const int64_t grain = grain_for(g.num_rows, g.num_entries() / 4, threads);
    parallel_for<kAvx2>(
        g.num_rows, grain, threads, [&, g, labels](int64_t lo, int64_t hi, int thread) {
          sums[thread].resize(blocks);
          for (int64_t r = lo; r < hi; ++r) {
            const int32_t own = labels[g.first + r];
            int64_t sum = 0;
            g.weight ? g.stream(r, g.weight) : g.stream(r);
#pragma GCC unroll 4
            for (int64_t e = g.rowptr[r]; e < g.rowptr[r + 1]; ++e) {
              sum += (g.weight ? g.weight[e] : 1) & -int64_t(labels[g.col[e]] == own);
            }
            (blocks ? sums[thread][own] : inner[g.first + r]) += sum;
          }
        });
    for (const auto& sum : sums) {
      for (size_t b = 0; b < sum.size(); ++b) inner[b] += sum[b];
    }
    return 0;
  });
}

API block_sum(const int64_t* values, const int32_t* labels, int64_t n, int64_t* sums) {
  // In four places at once, since in a run of one label each sum waits for the last.
  const int64_t part = n / 4;
  for (int64_t i = 0; i < part; ++i) {
    int32_t four[4];
    for (int k = 0; k < 4; ++k) four[k] = labels[i + k * part];
    for (int k = 0; k < 4; ++k) sums[four[k]] += values[i + k * part];
  }
  for (int64_t i = 4 * part; i < n; ++i) sums[labels[i]] += values[i];
  return 0;
}

// Renumbers labels below `bound` to 0..K-1, keeping their order, and returns K.
API relabel(const int32_t* labels, int64_t n, int64_t bound, int32_t* out) {
  return guarded([&] {
    std::vector<int32_t> id(bound);
    for (int64_t i = 0; i < n; ++i) id[labels[i]] = 1;
    int64_t count = 0;
    for (int32_t& slot : id) {
      const int32_t used = slot;
      slot = count, count += used;
    }
    for (int64_t i = 0; i < n; ++i) out[i] = id[labels[i]];
    return count;
  });
}

// Gives each of `size` parts the highest part of its block.
API lift(const int32_t* labels, int64_t blocks, const int32_t* parts, int64_t n,
         int64_t size, int32_t* out) {
  return guarded([&] {
    std::vector<int32_t> highest(blocks);
    for (int64_t i = 0; i < n; ++i) out[parts[i]] = labels[i];
    for (int64_t part = 0; part < size; ++part) highest[out[part]] = part;
    for (int64_t part = 0; part < size; ++part) out[part] = highest[out[part]];
    return 0;
  });
}

API running_sum(const int64_t* values, const int32_t* labels, int64_t n, int64_t blocks,
                int64_t* out) {
  return guarded([&] {
    std::vector<int64_t> sums(blocks);
    for (int64_t i = 0; i < n; ++i) out[i] = sums[labels[i]] += values[i];
    return 0;
  });
}
