// One sub-round of node moves: all nodes choose, then all move.
#include "common.cuh"

struct Sweep {
  Csr g;
  const i64 *weight, *degree;
  const int *within, *labels;
  const i64* volume;
  bool *nudged, *unsure;
  Score score;
  unsigned key;

  struct Weights {
    i64 inside, outside;  // the node's own label
  };

  // Sums the node's weights by label in a hash table that is at most half full.
  template <class Team>
  __device__ Weights tally(Team team, i64 node, int* keys, i64* sums, i64 slots) const {
    for (i64 s = team.rank(); s < slots; s += team.size) keys[s] = -1, sums[s] = 0;
    team.sync();
    i64 inside = 0, outside = 0;
    for (i64 e = g.begin(node) + team.rank(); e < g.end(node); e += team.size) {
      if (within && within[g.col[e]] != within[node]) continue;
      const int label = labels[g.col[e]];
      const i64 w = weight ? weight[e] : 1;
      if (label == labels[node]) {
        inside += w;
        continue;
      }
      outside += w;
      i64 s = u64(mix(label)) * slots >> 32;
      for (int seen; (seen = atomicCAS(keys + s, -1, label)) != -1 && seen != label;) {
        s = s + 1 < slots ? s + 1 : 0;
      }
      add_to(sums + s, w);
    }
    team.sync();
    return {team.reduce(inside, Sum()), team.reduce(outside, Sum())};
  }

  // The label the node is best off in. Every branch is taken by the whole team.
  template <class Team>
  __device__ int choose(Team team, i64 node, int* keys, i64* sums) const {
    const int own = labels[node];
    const i64 slots = 2 * (g.end(node) - g.begin(node)), d = degree[node];
    if (slots == 0 || (within && volume[own] != d)) return own;
    const Weights weights = tally(team, node, keys, sums, slots);
    const double stay = score(weights.inside, d, volume[own] - d);
    if (stay >= weights.outside) return own;  // no other label could score more

    i64 mine = no_rank();
    for (i64 s = team.rank(); s < slots; s += team.size) {
      if (keys[s] < 0) continue;
      mine =
          Max()(mine, rank_of(score(sums[s], d, volume[keys[s]]) - stay, keys[s], key));
    }
    const Choice best = choice_of(team.reduce(mine, Max()), key);
    int choice = best.value > 0 ? best.label : own;
    if (float(-stay) > fmaxf(best.value, 0) && volume[node] == 0)
      choice = node;  // alone

    if (!nudged) return choice;
    unsure[node] = true;
    if (choice == own) return choice;
    nudged[node] = true;
    for (i64 e = g.begin(node) + team.rank(); e < g.end(node); e += team.size) {
      const int label = labels[g.col[e]];
      if (label != choice) nudged[g.col[e]] = true;
      if (label == own) unsure[g.col[e]] = true;
    }
    return choice;
  }
};

// A short row's table is in shared memory, a hub's at `table_ptr` in global memory.
KERNEL choose_moves(const i64* rowptr, const int* col, i64 first, i64 num_rows,
                    const i64* hubs, i64 num_hubs, const i64* table_ptr, int* hub_keys,
                    i64* hub_sums, const i64* weight, const i64* degree,
                    const int* within, const int* labels, const i64* volume,
                    const bool* active, bool* nudged, bool* unsure, double penalty,
                    double margin, i64 key, i64 round, int* choice) {
  __shared__ int keys[kWarps][2 * kHub];
  __shared__ i64 sums[kWarps][2 * kHub];
  const Sweep s{{rowptr, col, first},
                weight,
                degree,
                within,
                labels,
                volume,
                nudged,
                unsure,
                {penalty, margin},
                unsigned(key)};
  if (blockIdx.x < num_hubs) {
    const i64 node = first + hubs[blockIdx.x], at = table_ptr[blockIdx.x];
    if (!active[node] || node_of(node / kRounds, round, key) != node) return;
    const int label = s.choose(Block(), node, hub_keys + at, hub_sums + at);
    if (Block::rank() == 0) choice[node] = label;
    return;
  }
  const int warp = threadIdx.x / 32;
  const i64 node =
      node_of(first / kRounds + (blockIdx.x - num_hubs) * kWarps + warp, round, key);
  if (node < first || node >= first + num_rows || !active[node] || s.g.is_hub(node))
    return;
  const int label = s.choose(Warp(), node, keys[warp], sums[warp]);
  if (Warp::rank() == 0) choice[node] = label;
}

KERNEL apply_moves(i64 first, i64 num_rows, const i64* degree, const bool* active,
                   const int* choice, i64 key, i64 round, int* labels, i64* volume,
                   i64* moved) {
  const i64 node = node_of(first / kRounds + thread_id(), round, key);
  const bool moves = node >= first && node < first + num_rows && active[node] &&
                     choice[node] != labels[node];
  if (moves) {
    add_to(volume + labels[node], -degree[node]);
    add_to(volume + choice[node], degree[node]);
    labels[node] = choice[node];
  }
  const int count = Warp::reduce(int(moves), Sum());
  if (Warp::rank() == 0 && count != 0) add_to(moved, count);
}
