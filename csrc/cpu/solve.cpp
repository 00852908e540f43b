// Whole partitions of small graphs. Threads share out the graphs and their starts.
#include "solve.h"

#include <memory>

API solve(const Problem* problem, int64_t threads) {
  Problem p = *problem;
  return guarded([&] {
    int64_t nodes = 0, entries = 0, work = 0, most = 1;
    for (int32_t k = 0; k < p.num_graphs; ++k) {
      const Level g = p.graph(k);
      nodes = std::max<int64_t>(nodes, g.n), entries = std::max(entries, g.entries());
      most = std::max<int64_t>(most, p.starts(g));
      work += std::min<int64_t>(p.starts(g), 2) * std::min<int64_t>(p.cycles, 2) *
              work_of(g);
    }
    const std::unique_ptr<int[]> tries(new int[most * p.num_nodes]);
    std::vector<double> outcomes(4 * p.num_graphs * p.max_starts);
    p.tries = tries.get(), p.outcomes = outcomes.data();

    std::vector<std::unique_ptr<i64[]>> words(threads);
    std::vector<std::atomic<int>> done(p.num_graphs);
    const int64_t jobs = p.num_graphs * p.min_starts,
                  grain = grain_for(jobs, work * 4 / 3, threads);
    parallel_for<kBaseline>(
        jobs, grain, threads, [&](int64_t lo, int64_t hi, int thread) {
          if (!words[thread]) words[thread].reset(new i64[Room::words(nodes, entries)]);
          const Room room(words[thread].get(), nodes, entries);
          for (; lo < hi; ++lo) {
            const int64_t k = lo / p.min_starts;
            SequentialLouvain<Alone>::run(p, room, k, lo % p.min_starts,
                                          [&] { return ++done[k] == p.min_starts; });
          }
        });
    return 0;
  });
}
