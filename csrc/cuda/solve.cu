// Whole partitions of small graphs: a warp for each start on each graph.
#include "../common/small_louvain.h"
#include "common.cuh"

// `words` has a `Room` for each scout or first start on each graph, and `done` is zero.
// It is null in the launch for the scouts.
LARGE_KERNEL solve(const i64* rowptr, const int* col, const i64* weight,
                   const i64* degree, const i64* size, const i64* ptr, const int* start,
                   i64 num_nodes, i64 num_graphs, int* labels, double* summary,
                   int* tries, double* outcomes, double resolution, double margin,
                   i64 budget, i64 min_starts, i64 max_starts, i64 cycles, i64 key,
                   i64 purpose, i64 selection, i64 finer, i64 wanted, i64 cap,
                   i64* words, i64* done) {
  const Problem p{rowptr,
                  col,
                  weight,
                  degree,
                  size,
                  ptr,
                  start,
                  num_nodes,
                  num_graphs,
                  labels,
                  reinterpret_cast<Summary*>(summary),
                  tries,
                  reinterpret_cast<Outcome*>(outcomes)};
  const Task task{resolution, margin,  budget,    min_starts, max_starts, cycles,
                  key,        purpose, selection, finer,      wanted,     cap};
  const i64 job = thread_id() / 32, k = job % num_graphs, number = job / num_graphs;
  if (number >= (done ? min_starts : task.scouts())) return;
  const Level g = p.graph(k);
  const auto before = [&](i64 graph, i64 node) {
    return Room::words(node, rowptr[node]) + (graph - 1) * Room::words(0, 0);
  };
  words += number * before(num_graphs, num_nodes) + before(k, g.first);
  const Room room(words, g.n, g.entries());
  SequentialLouvain<WarpTeam> solver(p, task, room, k);
  if (!done) return solver.scout(number);
  solver.run(number, [&] {
    __threadfence();  // this start is written before it counts
    Warp::sync();
    const i64 made = WarpTeam::max(Warp::rank() == 0 ? add_to(done + k, 1) + 1 : 0);
    __threadfence();
    return made == min_starts;
  });
}
