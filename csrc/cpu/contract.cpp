// The graph of blocks.
#include <numeric>

#include "common.h"

namespace {

// With few blocks the whole matrix stays in cache, and rows can be read in order.
template <class T, class L>
int64_t contract_dense(const Csr& g, const L* labels, int64_t blocks, int64_t* rowptr,
                       int32_t* col, int64_t* weight, int64_t threads) {
  // A thread must have more edges to read than sums to clear and add up.
  threads = std::min(threads, 1 + g.num_entries() / (8 * blocks * blocks + 1));
  // Four copies of each sum, so that a run of one label does not wait on itself.
  std::vector<std::vector<T>> sums(threads);
  const int64_t grain = grain_for(g.num_rows, g.num_entries(), threads);
  parallel_for<kAvx2>(
      g.num_rows, grain, threads, [&, g, labels](int64_t lo, int64_t hi, int thread) {
        sums[thread].resize(4 * blocks * blocks);
        for (int64_t r = lo; r < hi; ++r) {
          T* row = sums[thread].data() + 4 * blocks * labels[g.first + r];
          const auto add = [&](int64_t e, int copy) {
            row[4 * labels[g.col[e]] + copy] += sizeof(T) == 8 ? g.weight[e] : 1;
          };
          int64_t e = g.rowptr[r];
          const int64_t end = g.rowptr[r + 1];
          sizeof(T) == 8 ? g.stream(r, g.weight) : g.stream(r);
          for (; e + 4 <= end; e += 4) {
            for (int k = 0; k < 4; ++k) add(e + k, k);
          }
          for (; e < end; ++e) add(e, 0);
        }
      });
  int64_t size = rowptr[0] = 0;
  for (int64_t a = 0; a < blocks; rowptr[++a] = size) {
    for (int64_t b = 0; b < blocks; ++b) {
      int64_t sum = 0;
      for (const auto& part : sums) {
        for (int k = 0; k < 4 && !part.empty(); ++k)
          sum += part[4 * (a * blocks + b) + k];
      }
      if (sum != 0 && a != b) col[size] = b, weight[size++] = sum;
    }
  }
  return size;
}

// Where a block's nodes begin among all, and its row in the output's room.
struct Start {
  int64_t member, entry;
};

// The nodes, block after block. Those of a block without `slack` for any are left out.
template <class L>
std::pair<std::vector<Start>, std::vector<int32_t>> group(const Csr& g, const L* labels,
                                                          int64_t blocks,
                                                          const int64_t* slack) {
  const int64_t most = slack && blocks ? *std::max_element(slack, slack + blocks) : 0;
  const auto is_read = [=](int64_t label) {
    return !slack || slack[label] + most >= 0;
  };
  std::vector<Start> starts(blocks + 1);
  std::vector<int32_t> members(g.num_rows);
  labels += g.first;
  for (int64_t r = 0; r < g.num_rows; ++r) {
    if (r + 16 < g.num_rows) prefetch(&starts[labels[r + 16]]);
    Start& counts = starts[labels[r]];
    if (is_read(labels[r]))
      ++counts.member, counts.entry += g.rowptr[r + 1] - g.rowptr[r];
  }
  Start sum{0, 0};
  for (Start& start : starts) {  // `member` is the end, until the nodes are placed
    const int64_t room = std::min(start.entry, blocks);
    start = {sum.member += start.member, sum.entry}, sum.entry += room;
  }
  for (int64_t r = g.num_rows - 1; r >= 0; --r) {
    if (r >= 16) prefetch(&starts[labels[r - 16]]);
    if (is_read(labels[r])) members[--starts[labels[r]].member] = g.first + r;
  }
  return {std::move(starts), std::move(members)};
}

}  // namespace

// `col` and `weight` have room for min(entries, blocks * blocks) entries. Returns
// how many there are. Columns are left in the order they were met.
API contract(const Csr* graph, const int32_t* wide, int64_t blocks,
             const int32_t* within, const int64_t* slack, int64_t* rowptr, int32_t* col,
             int64_t* weight, int64_t threads) {
  const Csr g = *graph;
  return with_narrow(wide, g.num_nodes, [&](const auto* labels) {
    if (!within && !slack && blocks <= 512 && 8 * blocks * blocks < g.num_entries()) {
      if (g.weight)
        return contract_dense<int64_t>(g, labels, blocks, rowptr, col, weight, threads);
      if (g.num_entries() <= UINT32_MAX)
        return contract_dense<uint32_t>(g, labels, blocks, rowptr, col, weight,
                                        threads);
    }
    const auto grouped = group(g, labels, blocks, slack);
    const Start* starts = grouped.first.data();

    const auto is_kept = [=](int64_t a, int64_t b) {
      return (!within || within[a] == within[b]) &&
             (!slack || slack[a] + slack[b] >= 0);
    };
    std::vector<std::vector<int64_t>> sums(threads);
    std::vector<std::vector<int32_t>> seen(threads);
    const int64_t grain = grain_for(blocks, g.num_entries(), threads);
    // A thread that takes the next chunk too writes straight on. That touches fewer
    // pages, and the first thread's rows need no moving.
    std::vector<int64_t> begin(ceil_div(blocks, grain));
    std::vector<std::pair<int64_t, int64_t>> ended(threads);  // a block, and an entry
    parallel_for<kAvx2>(
        blocks, grain, threads, [&, g, labels](int64_t lo, int64_t hi, int thread) {
          sums[thread].resize(blocks), seen[thread].resize(blocks + 1);
          Tally<int64_t> tally{sums[thread].data(), seen[thread].data()};
          const auto [last, stop] = ended[thread];
          int64_t at = begin[lo / grain] = last == lo ? stop : starts[lo].entry,
                  block = lo;
          const auto close_until = [&](int64_t next) {
            for (; block < next; ++block) {
              const int64_t before = at;
              tally.drain([&](int32_t other, int64_t sum) {
                if (is_kept(block, other)) col[at] = other, weight[at++] = sum;
              });
              rowptr[block + 1] = at - before;
            }
          };
          const auto add_row = [&](int32_t i, int32_t next) {
            fetch_neighbours(g, next, labels), close_until(labels[i]);
            const int64_t first = g.rowptr[i - g.first],
                          end = g.rowptr[i - g.first + 1];
            const auto label_of = [&](int64_t e) { return labels[g.col[e]]; };
            tally.sum[block] = 1;  // so that it is not listed
            g.weight ? tally.add_all(first, end, label_of,
                                     [&](int64_t e) { return g.weight[e]; })
                     : tally.add_all(first, end, label_of, [](int64_t) { return 1; });
            tally.sum[block] = 0;
          };
          for_rows(g, grouped.second.data() + starts[lo].member,
                   starts[hi].member - starts[lo].member, add_row);
          close_until(hi), ended[thread] = {hi, at};
        });

    rowptr[0] = 0;
    std::partial_sum(rowptr, rowptr + blocks + 1, rowptr);
    for (int64_t lo = grain; lo < blocks; lo += grain) {  // close the gaps
      const int64_t from = begin[lo / grain], to = rowptr[lo];
      const int64_t size = rowptr[std::min(lo + grain, blocks)] - to;
      if (size == 0 || from == to) continue;
      std::memmove(col + to, col + from, size * sizeof *col);
      std::memmove(weight + to, weight + from, size * sizeof *weight);
    }
    return rowptr[blocks];
  });
}
