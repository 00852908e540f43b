// Parts of bounded weight: halving sets of nodes, and what Jet asks of the edges.
#include "../common/halve.h"
#include "rows.cuh"

KERNEL halve(const i64* rowptr, const int* col, const i64* weight, const i64* size,
             const int* perm, const int* place, const i64* sets, i64 num_nodes,
             i64 num_sets, i64 tries, i64 key, i64* gain, int* trail, signed char* side,
             i64* scores) {
  const Halving h{rowptr,   col,   weight, size, perm,  place, sets,  num_nodes,
                  num_sets, tries, key,    gain, trail, side,  scores};
  if (thread_id() / 32 < num_sets * tries) Halver<WarpTeam>::run(h, thread_id() / 32);
}

// For each of `nodes` the other part that it has most weight to, or -1; that weight;
// and the weight to its own. Unless `room` is null, a part must have room for the node.
KERNEL offers(const i64* rowptr, const int* col, i64 first, i64 num_rows,
              const i64* weight, const int* nodes, i64 count, i64 share,
              const int* labels, i64 parts, const i64* size, const i64* room, i64 key,
              int* to, i64* outside, i64* inside) {
  __shared__ int keys[4 * kThreads];
  __shared__ i64 sums[4 * kThreads];
  const Csr g{rowptr, col, first, num_rows};
  for_rows(g, offered(nodes, first, count, share), 0, [&](auto team, int t, int node) {
    const int at = 4 * (threadIdx.x - team.rank()), slots = 4 * team.size;
    const Table table{keys + at, sums + at, slots};
    // A hub's table holds `kPiece` parts at a time.
    const i64 width = g.length(node) > kPiece ? kPiece : parts;
    i64 best = no_rank(), most = 0, own = 0;
    for (i64 low = 0; low < parts; low += width) {
      for (int s = team.rank(); s < slots; s += team.size)
        table.keys[s] = table.sums[s] = 0;
      team.sync();
      for (i64 e = g.begin(node) + team.rank(); e < g.end(node); e += team.size) {
        const int part = labels[col[e]];
        if (part >= low && part < low + width)
          table.add(part, weight ? weight[e] : 1, table.slot_of(part));
      }
      team.sync();
      for (int s = team.rank(); s < slots; s += team.size) {
        const int part = table.keys[s] - 1;
        if (part < 0) continue;
        const i64 rank = rank_of(table.sums[s], part, key);
        if (part == labels[node]) {
          own = table.sums[s];
        } else if (rank > best && (!room || room[part] >= size[node])) {
          best = rank, most = table.sums[s];
        }
      }
    }
    const i64 top = team.reduce(best, Max()), k = blockIdx.x * share + t;
    most = team.reduce(best == top ? most : 0, Max()), own = team.reduce(own, Max());
    if (node < 0 || team.rank() != 0) return;
    to[k] = most ? choice_of(top, key).label : -1, outside[k] = most, inside[k] = own;
  });
}

// The gain of each of `nodes` in its `target`, if the nodes ranked before it had gone
// to theirs. Ranks go by `gain` and then by id, or by id alone if that is null.
KERNEL rescore(const i64* rowptr, const int* col, i64 first, i64 num_rows,
               const i64* weight, const int* nodes, i64 count, i64 share,
               const int* labels, const int* target, const i64* gain, i64* out) {
  const Csr g{rowptr, col, first, num_rows};
  for_rows(g, offered(nodes, first, count, share), 0, [&](auto team, int t, int node) {
    i64 sum = 0;
    for (i64 e = g.begin(node) + team.rank(); e < g.end(node); e += team.size) {
      const int j = col[e];
      const bool earlier =
          gain && gain[j] != gain[node] ? gain[j] > gain[node] : j < node;
      const int part = earlier ? target[j] : labels[j];
      sum +=
          (weight ? weight[e] : 1) * ((part == target[node]) - (part == labels[node]));
    }
    sum = team.reduce(sum, Sum());
    if (node >= 0 && team.rank() == 0) out[blockIdx.x * share + t] = sum;
  });
}
