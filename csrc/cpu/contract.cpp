// The graph of blocks.
#include <numeric>

#include "common.h"

// `col` and `weight` have room for min(entries, blocks * blocks) entries. Returns
// how many there are. Columns are left in the order they were met.
API contract(const Csr* graph, const int32_t* wide, int64_t blocks, int64_t* rowptr,
             int32_t* col, int64_t* weight, int64_t threads) {
  const Csr g = *graph;
  return with_narrow(wide, g.num_nodes, [&](const auto* labels) {
    // Nodes grouped by block, and each block's room in the output.
    std::vector<int64_t> ptr(blocks + 2), room(blocks + 1);
    for (int64_t r = 0; r < g.num_rows; ++r) {
      ++ptr[labels[g.first + r] + 2];
      room[labels[g.first + r] + 1] += g.rowptr[r + 1] - g.rowptr[r];
    }
    std::partial_sum(ptr.begin(), ptr.end(), ptr.begin());
    for (int64_t b = 0; b < blocks; ++b)
      room[b + 1] = room[b] + std::min(room[b + 1], blocks);
    std::vector<int32_t> members(g.num_rows);
    for (int64_t i = g.first; i < g.first + g.num_rows; ++i)
      members[ptr[labels[i] + 1]++] = i;

    std::vector<std::vector<int64_t>> sums(threads);
    std::vector<std::vector<int32_t>> seen(threads);
    const int64_t grain = grain_for(blocks, g.num_entries(), threads);
    parallel_for(
        blocks, grain, threads, [&, g, labels](int64_t lo, int64_t hi, int thread) {
          sums[thread].resize(blocks), seen[thread].resize(blocks + 1);
          Tally<int64_t> tally{sums[thread].data(), seen[thread].data()};
          int64_t at = room[lo], block = lo;
          const auto close_until = [&](int64_t next) {
            for (; block < next; ++block) {
              const int64_t before = at;
              tally.drain([&](int32_t other, int64_t sum) {
                col[at] = other, weight[at++] = sum;
              });
              rowptr[block + 1] = at - before;
            }
          };
          for_rows(g, members.data() + ptr[lo], ptr[hi] - ptr[lo], [&](int32_t i) {
            close_until(labels[i]);
            const int64_t end = g.rowptr[i - g.first + 1];
            int32_t near[64], from[64];  // gathered first, so that the misses overlap
            for (int64_t e = g.rowptr[i - g.first]; e < end; e += 64) {
              const int size = std::min<int64_t>(64, end - e);
              int outside = 0;
              for (int k = 0; k < size; ++k) {
                const int32_t label = labels[g.col[e + k]];
                near[outside] = label, from[outside] = k;
                outside += label != block;
              }
              for (int k = 0; k < outside; ++k)
                tally.add(near[k], g.weight ? g.weight[e + from[k]] : 1);
            }
          });
          close_until(hi);
        });

    rowptr[0] = 0;
    std::partial_sum(rowptr, rowptr + blocks + 1, rowptr);
    for (int64_t lo = grain; lo < blocks;
         lo += grain) {  // close the gaps between chunks
      const int64_t size = rowptr[std::min(lo + grain, blocks)] - rowptr[lo];
      if (size == 0) continue;
      std::memmove(col + rowptr[lo], col + room[lo], size * sizeof *col);
      std::memmove(weight + rowptr[lo], weight + room[lo], size * sizeof *weight);
    }
    return rowptr[blocks];
  });
}
