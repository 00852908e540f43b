// Whole partitions of small graphs. Threads share out the graphs and their starts.
#include "solve.h"

#include <memory>

namespace {

using Solver = SequentialLouvain<Alone>;

void run_task(Problem p, const Task& task, int64_t threads) {
  int64_t nodes = 0, entries = 0;
  for (int32_t k = 0; k < p.num_graphs; ++k) {
    const Level g = p.graph(k);
    nodes = std::max<int64_t>(nodes, g.n), entries = std::max(entries, g.entries());
  }
  const int64_t slots = std::max<int64_t>(task.max_starts, task.scouts());
  const std::unique_ptr<int[]> tries(new int[2 * slots * p.num_nodes]);
  std::vector<Outcome> outcomes(p.num_graphs * task.max_starts);
  p.tries = tries.get(), p.outcomes = outcomes.data();

  std::vector<std::unique_ptr<i64[]>> words(threads);
  std::vector<std::atomic<int>> done(p.num_graphs);
  const int64_t work =
      work_of(p.num_nodes, p.rowptr[p.num_nodes]) * std::min<int64_t>(task.cycles, 2);
  const auto for_starts = [&](int64_t count, const auto& body) {
    const int64_t jobs = p.num_graphs * count;
    parallel_for<kBaseline>(
        jobs, grain_for(jobs, 3 * count * work, threads), threads,
        [&](int64_t lo, int64_t hi, int thread) {
          if (!words[thread]) words[thread].reset(new i64[Room::words(nodes, entries)]);
          const Room room(words[thread].get(), nodes, entries);
          for (; lo < hi; ++lo) body(Solver(p, task, room, lo / count), lo % count);
        });
  };
  if (p.is_scouted(task, work_of(nodes, entries)))
    for_starts(task.scouts(), [](Solver s, int number) { s.scout(number); });
  for_starts(task.min_starts, [&](Solver s, int number) {
    s.run(number, [&] { return ++done[s.k] == task.min_starts; });
  });
}

}  // namespace

API solve(const Problem* problem, const Task* tasks, int64_t count, int64_t threads) {
  return guarded([&] {
    for (int64_t t = 0; t < count; ++t) run_task(*problem, tasks[t], threads);
    return 0;
  });
}
