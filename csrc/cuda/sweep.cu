// A whole sweep of node moves in one launch. In each sub-round all nodes choose, and
// then all move.
#include "rows.cuh"
#include "tickets.cuh"

constexpr int kSlots = 4 * kThreads;  // of a table for `kPiece` entries

// Part of a hub's row, with `kSlots` of its table. The sums are in its first piece.
struct Piece {
  i64 inside, outside, rank;
  int node, first;
};

// Zeroed before the launch; `SWEEP_WORDS` and `PIECE_WORDS` in ops/cuda.py size it.
struct Scratch {
  i64 moved;
  Tickets tickets;
  i64 pieces[kRounds + 1];  // how many the hubs of each sub-round have
};

struct Sweep {
  Csr g;
  const i64 *weight, *degree;
  const int* within;
  int* labels;
  i64* volume;
  bool *nudged, *unsure;
  int* choice;
  LabelScore score;
  unsigned key;

  // Sums weights by label in the table; those to the node's own label are `inside`.
  __device__ void tally(int node, i64 begin, i64 end, int step, const Table& table,
                        i64& inside, i64& outside) const {
    ROLLED for (i64 e = begin; e < end; e += step) {
      if (within && within[g.col[e]] != within[node]) continue;
      const int label = labels[g.col[e]];
      const i64 w = weight ? weight[e] : 1;
      if (label == labels[node]) {
        inside += w;
      } else {
        outside += w > 0 ? w : 0;
      }
      if (label != labels[node]) table.add(label, w, table.slot_of(label));
    }
  }

  __device__ double stay_of(int node, i64 inside) const {
    return score(inside, degree[node], volume[labels[node]] - degree[node],
                 labels[node]);
  }

  // The rank of the best gain among some of the table's slots, or 0.
  __device__ i64 best(int node, double stay, const Table& table, i64 begin, i64 end,
                      int step) const {
    i64 rank = 0;
    ROLLED for (i64 s = begin; s < end; s += step) {
      const int label = table.keys[s] - 1;
      if (label < 0) continue;
      const double gain =
          score(table.sums[s], degree[node], volume[label], label) - stay;
      rank = Max()(rank, rank_of(gain, label, key));
    }
    return rank;
  }

  // Notes the node's choice, and tells some of its neighbours.
  __device__ void decide(int node, double stay, i64 rank, i64 begin, i64 end,
                         int step) const {
    const int own = labels[node];
    const Choice best = choice_of(rank, key);
    int label = best.value > 0 ? best.label : own;
    if (float(-stay) > best.value && !score.rates) label = volume[node] ? own : node;
    choice[node] = label;
    if (!nudged) return;
    unsure[node] = true;
    if (label == own) return;
    nudged[node] = true;
    ROLLED for (i64 e = begin; e < end; e += step) {
      const bool repels = weight && weight[e] < 0;
      if (labels[g.col[e]] != label || repels) nudged[g.col[e]] = true;
      if (labels[g.col[e]] == own || repels) unsure[g.col[e]] = true;
    }
  }

  // A row that is no hub, with the team's share of a table in shared memory.
  template <class Team>
  __device__ void choose(Team team, int node, int* keys, i64* sums) const {
    const int at = 4 * (threadIdx.x - team.rank()), rank = team.rank(),
              step = team.size;
    const int slots = g.length(node) < 2 * step ? 2 * g.length(node) : 4 * step;
    const Table table{keys + at, sums + at, slots, !weight};
    ROLLED for (int s = rank; s < slots; s += step) table.keys[s] = table.sums[s] = 0;
    team.sync();
    i64 inside = 0, outside = 0;
    tally(node, g.begin(node) + rank, g.end(node), step, table, inside, outside);
    team.sync();  // the table is full
    inside = team.reduce(inside, Sum()), outside = team.reduce(outside, Sum());
    const double stay = node < 0 ? 0 : stay_of(node, inside);
    const bool open = node >= 0 && !score.is_sure(stay, outside);
    const i64 top =
        team.reduce(best(node, stay, table, rank, open ? slots : 0, step), Max());
    if (open) decide(node, stay, top, g.begin(node) + rank, g.end(node), step);
    team.sync();
  }

  // One of three steps on piece p. Every piece must finish a step before the next.
  __device__ void step_hub(int step, Piece* pieces, int p, int* keys, i64* sums) const {
    const int node = pieces[p].node, first = pieces[p].first;
    Piece& hub = pieces[first];
    const i64 count = (g.length(node) + kPiece - 1) / kPiece, nth = p - first;
    const Table table{keys + i64(first) * kSlots, sums + i64(first) * kSlots,
                      count * kSlots};
    const i64 begin = g.begin(node) + nth * kPiece + threadIdx.x;
    const i64 end = nth + 1 < count ? g.begin(node) + (nth + 1) * kPiece : g.end(node);
    if (step == 0) {
      i64 inside = 0, outside = 0;
      tally(node, begin, end, kThreads, table, inside, outside);
      inside = Warp::reduce(inside, Sum()), outside = Warp::reduce(outside, Sum());
      if (Warp::rank() == 0) add_to(&hub.inside, inside), add_to(&hub.outside, outside);
      return;
    }
    const double stay = stay_of(node, hub.inside);
    if (score.is_sure(stay, hub.outside)) return;
    if (step == 2) return decide(node, stay, hub.rank, begin, end, kThreads);
    const i64 rank = best(node, stay, table, nth * kSlots + threadIdx.x,
                          (nth + 1) * kSlots, kThreads);
    const i64 top = Warp::reduce(rank, Max());
    if (Warp::rank() == 0) atomicMax(&hub.rank, top);
  }

  __device__ void apply(int node, i64* moved) const {
    const bool moves = node >= 0 && choice[node] != labels[node];
    if (moves) {
      add_to(volume + labels[node], -degree[node]);
      add_to(volume + choice[node], degree[node]);
      labels[node] = choice[node];
    }
    const int count = __popc(__ballot_sync(kAll, moves));
    if (Warp::rank() == 0 && count != 0) add_to(moved, count);
  }
};

// A sub-round has five steps: for `choosers` blocks, three times for `helpers` on the
// hubs, and for `movers`.
struct Ticket {
  int round, step, block;

  __device__ Ticket(Tickets& tickets, int choosers, int helpers, int movers) {
    const int drawn = tickets.draw(), per_round = choosers + 3 * helpers + movers;
    round = drawn / per_round, block = drawn % per_round;
    for (step = 0; step < 4 && block >= (step ? helpers : choosers); ++step)
      block -= step ? helpers : choosers;
    tickets.wait_for(drawn - block);
  }
};

// `words` holds a `Scratch`, then `num_pieces` each of pieces, sums and keys. A
// chooser takes `share` runs of nodes.
LEAN_KERNEL sweep(const i64* rowptr, const int* col, i64 first, i64 num_rows,
                  const i64* weight, const i64* degree, const int* within, int* labels,
                  i64* volume, const bool* active, bool* nudged, bool* unsure,
                  const double* rates, double penalty, double margin, i64 key,
                  i64 first_round, i64 share, i64 choosers, i64 helpers, i64 movers,
                  i64 num_pieces, i64* words, int* choice) {
  __shared__ int keys[kSlots];
  __shared__ i64 sums[kSlots];
  const Sweep s{{rowptr, col, first, num_rows},
                weight,
                degree,
                within,
                labels,
                volume,
                nudged,
                unsure,
                choice,
                {{penalty, margin}, rates},
                unsigned(key)};
  Scratch* scratch = reinterpret_cast<Scratch*>(words);
  Piece* pieces = reinterpret_cast<Piece*>(scratch + 1);
  const Ticket ticket(scratch->tickets, choosers, helpers, movers);
  const auto active_node = [&](i64 per_block) -> int {
    const i64 run = first / kRounds + ticket.block * per_block + threadIdx.x;
    const i64 node = node_of(run, first_round + ticket.round, key);
    const bool held =
        threadIdx.x < per_block && node >= first && node < first + num_rows;
    return held && active[node] ? node : -1;
  };
  int before = 0;
  ROLLED for (int r = 0; r < ticket.round && helpers; ++r) before += scratch->pieces[r];

  if (ticket.step == 0) {
    int node = active_node(share);
    if (node >= 0) choice[node] = labels[node];
    const i64 length = s.g.length(node), count = (length + kPiece - 1) / kPiece;
    if (length == 0 || (within && volume[labels[node]] != degree[node])) node = -1;
    if (node >= 0 && count > 1) {
      const int at = before + add_to(scratch->pieces + ticket.round, count);
      ROLLED for (int p = at; p < at + count; ++p) pieces[p].node = node,
                                                   pieces[p].first = at;
      node = -1;
    }
    for_rows(s.g, node, 0,
             [&](auto team, int, int i) { s.choose(team, i, keys, sums); });
  } else if (ticket.step < 4) {
    i64* hub_sums = reinterpret_cast<i64*>(pieces + num_pieces);
    int* hub_keys = reinterpret_cast<int*>(hub_sums + num_pieces * kSlots);
    for (int p = ticket.block; p < scratch->pieces[ticket.round]; p += helpers)
      s.step_hub(ticket.step - 1, pieces, before + p, hub_keys, hub_sums);
  } else {
    s.apply(active_node(kThreads), &scratch->moved);
  }
  scratch->tickets.hand_in();
}

KERNEL count_pieces(const i64* rowptr, i64 num_rows, i64* total) {
  const i64 r = thread_id(), length = r < num_rows ? rowptr[r + 1] - rowptr[r] : 0;
  if (length > kPiece) add_to(total, (length + kPiece - 1) / kPiece);
}
