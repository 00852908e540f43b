// Greedy agglomeration of blocks. Threads share out the graphs.
#include <memory>

#include "../common/small_merge.h"
#include "common.h"

API merge(const Merging* m, int64_t threads) {
  return guarded([&] {
    const int64_t grain = grain_for(m->num_graphs, 16 * m->num_nodes, threads);
    parallel_for<kBaseline>(
        m->num_graphs, grain, threads, [&](int64_t lo, int64_t hi, int) {
          i64 n = 0, entries = 0;
          for (int64_t k = lo; k < hi; ++k) {
            n = std::max<i64>(n, m->graph(k).n),
            entries = std::max(entries, m->entries(k));
          }
          const std::unique_ptr<i64[]> words(new i64[Room::words(n, entries)]);
          for (; lo < hi; ++lo) m->run<Alone>(Room(words.get(), n, entries), lo);
        });
    return 0;
  });
}
