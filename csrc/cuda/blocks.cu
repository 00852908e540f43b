// The weight inside each block, from which cuts follow.
#include "common.cuh"

KERNEL inner_weight(const i64* rowptr, const int* col, i64 first, const int* nodes,
                    i64 count, const i64* hubs, i64 num_hubs, const i64* weight,
                    const int* labels, i64* inner) {
  const Csr g{rowptr, col, first};
  for_row(g, nodes, count, hubs, num_hubs, [&](auto team, i64, i64 node) {
    const int own = labels[node];
    i64 sum = 0;
    for (i64 e = g.begin(node) + team.rank(); e < g.end(node); e += team.size) {
      if (labels[col[e]] == own) sum += weight ? weight[e] : 1;
    }
    sum = team.reduce(sum, Sum());
    if (team.rank() == 0 && sum != 0) add_to(inner + own, sum);
  });
}
