// One sweep of node moves, in synchronous sub-rounds.
#include <utility>

#include "common.h"

namespace {

constexpr int kMostCopies = 4;  // with more threads, following all moves would dominate

struct Move {
  int32_t node, from, to;
  int64_t degree;
};

struct Standing {
  double stay;      // the score of a node's own label
  int64_t outside;  // its positive weight to the others
  Choice best;      // of those
};

struct alignas(64) Worker {
  std::vector<Move> moves[kRounds];
  // Once many nodes move, each thread follows all moves in arrays of its own. Lines
  // that another core has just written take several times as long to read.
  std::vector<int32_t> labels;
  std::vector<int64_t> volume;
  int64_t applied = 0;  // rounds
  std::vector<int32_t> nodes, near;
  std::vector<int64_t> ties;  // to the labels in `near`
  // Two bits a node, `nudged` and `unsure`: shared flags would bounce between cores.
  std::vector<uint8_t> flags;
  int stayed = 0;  // above 0 while most recent nodes were sure of their label
};

// `T` holds a sum of weights, and `L` is int32_t or a narrower copy of the labels.
template <class T, class L>
struct Sweep {
  Csr g;
  const int64_t *degree, *volume;
  bool joins;
  const int32_t* within;  // null where all nodes are in one block
  const L* labels;
  LabelScore score;
  uint32_t key;
  bool marks;
  T* sums;

  static constexpr bool kWeighted = sizeof(T) == 8;

  T weight(int64_t e) const { return kWeighted ? g.weight[e] : 1; }

  // Whether node i's own label outscores all its other edges together. It may say no
  // for a row with a negative weight.
  bool is_sure(int32_t i, int64_t begin, int size) const {
    const int32_t own = labels[i], *col = g.col + begin;
    T inside = 0, all = 0, signs = 0;
#pragma GCC unroll 4
    for (int64_t k = 0; k < size; ++k) {
      const T tie = weight(begin + k);
      inside += tie & -T(labels[col[k]] == own), all += tie, signs |= tie;
    }
    const double stay = score(inside, degree[i], volume[own] - degree[i], own);
    return signs >= 0 && score.is_sure(stay, all - inside);
  }

  // Of the `count` labels in `near`, the one that gains most over `stay`, if any gains.
  // tie_of(k) is the weight to one of them, or 0 if it came before.
  template <class F>
  Choice best_of(const int32_t* near, int count, double d, double stay,
                 const F& tie_of) const {
    const auto by = [&, v = volume](LabelScore rule) {
      int64_t rank = 0;
      for (int k = 0; k < count; ++k) {
        const int32_t label = near[k];
        const T tie = tie_of(k);
        const float gain = rule(tie, d, v[label], label) - stay;
        const int bits = bits_of(gain) & -int(!kWeighted || tie);
        rank = std::max<int64_t>(rank, rank_of_bits(bits, label, key));
      }
      return choice_of(rank, key);
    };
    // The commonest score gets a loop of its own, without the others' branches.
    const bool plain = !score.rates && score.plain.margin == 0;
    return plain ? by({{score.plain.penalty, 0}, nullptr}) : by(score);
  }

  // Likewise by the labels' sums, which it empties.
  Choice best_of(const int32_t* near, int count, double d, double stay) const {
    return best_of(near, count, d, stay,
                   [=, sum = sums](int k) { return std::exchange(sum[near[k]], 0); });
  }

  // The part that the lone node i is best off in.
  int32_t join(int32_t i, int64_t begin, int size, int32_t* __restrict near) const {
    const int32_t own = labels[i], community = within ? within[i] : 0;
    const int32_t* __restrict col = g.col + begin;
    T* __restrict sum = sums;
    int count = 0;
    for (int k = 0; k < size; ++k) {
      const int32_t label = labels[col[k]];
      const bool inside = !within || within[col[k]] == community;
      near[count] = label, count += inside;
      sum[label] += weight(begin + k) & -T(inside), prefetch(volume + label);
    }
    const Choice best = best_of(near, count, degree[i], 0);
    return own ^ ((own ^ best.label) & -int32_t(best.value > 0));
  }

  // Where node i stands, if each of its edges weighs 1.
  Standing by_counts(int32_t i, const int32_t* __restrict col, int size,
                     int32_t* __restrict near) const {
    const int32_t own = labels[i];
    T* __restrict sum = sums;
    int64_t count = 0;
    for (int64_t k = 0; k < size; ++k) {
      const int32_t label = labels[col[k]];
      near[count] = label, count += label != own;
      ++sum[label], prefetch(volume + label);
    }
    const int64_t d = degree[i];
    const double stay = score(std::exchange(sum[own], 0), d, volume[own] - d, own);
    return {stay, count, best_of(near, count, d, stay)};
  }

  // Likewise with weights. Most ties of a contracted node are too light to beat its own
  // label, and dropping them costs less than scoring them.
  Standing by_weights(int32_t i, int64_t begin, int size, Worker& w) const {
    const int32_t own = labels[i], *__restrict col = g.col + begin;
    int32_t* __restrict near = w.near.data();
    int64_t* __restrict ties = w.ties.data();
    T* __restrict sum = sums;
    int64_t outside = 0, signs = 0, count = 0;
    for (int64_t k = 0; k < size; ++k) {
      const int32_t label = near[k] = labels[col[k]];
      const T tie = weight(begin + k);
      sum[label] += tie, outside += tie, signs |= tie, prefetch(volume + label);
    }
    const int64_t inside = std::exchange(sum[own], 0), d = degree[i];
    for (int k = 0; k < (signs < 0 ? size : 0); ++k)
      outside -= near[k] == own ? 0 : std::min<T>(weight(begin + k), 0);
    const double stay = score(inside, d, volume[own] - d, own);
    const int64_t bar = score.rates || stay < 0 ? 0 : stay;
    for (int64_t k = 0; k < size; ++k) {
      const int32_t label = near[k];
      const T tie = std::exchange(sum[label], 0);
      near[count] = label, ties[count] = tie, count += tie > bar;
    }
    const auto tie_of = [=](int k) { return ties[k]; };
    return {stay, outside - inside, best_of(near, count, d, stay, tie_of)};
  }

  // Has the neighbours of a node that goes from label `own` to `choice` look again.
  void nudge(int64_t begin, int size, int32_t own, int32_t choice,
             uint8_t* flags) const {
    const int32_t* col = g.col + begin;
    for (int k = 0; k < size; ++k) {
      const int32_t label = labels[col[k]];
      flags[col[k]] |=
          ((label != choice) + 2 * (label == own)) | 3 * (weight(begin + k) < 0);
    }
  }

  // The label node i is best off in.
  int32_t choose(int32_t i, int64_t begin, int size, Worker& w) const {
    const int32_t own = labels[i];
    if (size == 0) return own;
    // While most nodes turn out to stay, finding that out first is the quicker way.
    if (w.stayed > 0 && is_sure(i, begin, size)) {
      w.stayed = std::min(w.stayed + 1, 64);
      return own;
    }
    const auto [stay, outside, best] =
        kWeighted ? by_weights(i, begin, size, w)
                  : by_counts(i, g.col + begin, size, w.near.data());
    int32_t choice = best.value > 0 ? best.label : own;
    if (float(-stay) > best.value && !score.rates) choice = volume[i] ? own : i;
    const bool sure = score.is_sure(stay, outside);
    w.stayed = std::max(w.stayed + (sure ? 1 : -2), -64);
    if (!marks) return choice;
    w.flags[i] |= 2 * !sure | (choice != own);
    if (choice != own) nudge(begin, size, own, choice, w.flags.data());
    return choice;
  }

  // Keeps the nodes that are still alone, and returns their count. In loops of their
  // own the cache misses overlap, and no other node's row is fetched.
  int64_t keep_alone(int32_t* nodes, int64_t count) const {
    for (int64_t k = 0; k < count; ++k)
      nodes[k] |= -int32_t(volume[labels[nodes[k]]] != degree[nodes[k]]);
    int64_t kept = 0;
    for (int64_t k = 0; k < count; ++k) nodes[kept] = nodes[k], kept += nodes[k] >= 0;
    return kept;
  }

  void choose_all(Worker& w, int64_t count, std::vector<Move>& moves) const {
    if (joins) count = keep_alone(w.nodes.data(), count);
    const int32_t* nodes = w.nodes.data();
    if (count > 0 && marks) w.flags.resize(g.num_nodes);
    for_rows(g, nodes, count, [&](int32_t i, int32_t next) {
      const int32_t later = (++nodes)[3];
      if (within) {  // in a join, most neighbours are still their own label
        prefetch(within + later);
        fetch_neighbours(g, next, labels, sums, volume, within);
      } else if (joins) {
        fetch_neighbours(g, next, labels, sums, volume);
      } else {
        prefetch(degree + later), prefetch(labels + later);
        fetch_neighbours(g, next, labels);
      }
      const int64_t begin = g.rowptr[i - g.first];
      const int size = g.rowptr[i - g.first + 1] - begin;
      if (size >= int(w.near.size())) w.near.resize(size + 1), w.ties.resize(size + 1);
      const int32_t label =
          joins ? join(i, begin, size, w.near.data()) : choose(i, begin, size, w);
      if (label != labels[i]) moves.push_back({i, labels[i], label, degree[i]});
    });
  }
};

void apply(const std::vector<Move>& moves, int32_t* labels, int64_t* volume,
           bool shared) {
  for (size_t k = 0; k < moves.size(); ++k) {
    const Move &m = moves[k], &ahead = moves[std::min(k + 8, moves.size() - 1)];
    prefetch(volume + ahead.from), prefetch(volume + ahead.to);
    if (shared) {
      atomic_add(volume + m.from, -m.degree), atomic_add(volume + m.to, m.degree);
    } else {
      volume[m.from] -= m.degree, volume[m.to] += m.degree;
    }
    labels[m.node] = m.to;
  }
}

// Bit r of a run's mask says that its node of sub-round r is active. Returns how many
// are.
int64_t find_active(const Csr& g, const uint8_t* active, uint32_t key,
                    std::vector<uint16_t>& masks, int64_t threads) {
  const int64_t end = g.first + g.num_rows, base = g.first / kRounds;
  std::atomic<int64_t> total{0};
  parallel_for<kAvx2>(masks.size(), 1 << 15, threads, [&](int64_t lo, int64_t hi, int) {
    int64_t count = 0;
    for (int64_t run = lo; run < hi; ++run) {
      const int64_t at = (base + run) * kRounds;
      uint32_t mask = 0;
      if (at >= g.first && at + kRounds <= end) {
        uint64_t bytes[2];  // a product gathers the low bits of eight bytes
        std::memcpy(bytes, active + at, kRounds);
        mask = bytes[0] * 0x0102040810204080u >> 56 |
               bytes[1] * 0x0102040810204080u >> 56 << 8;
      } else {
        for (int64_t i = std::max(at, g.first); i < std::min(at + kRounds, end); ++i)
          mask |= uint32_t(active[i]) << (i - at);
      }
      if (mask == 0) continue;
      masks[run] = (mask | mask << kRounds) >> turn_of(base + run, key);
      count += __builtin_popcount(mask);
    }
    total += count;
  });
  return total;
}

// What the sub-rounds of one sweep share.
struct Rounds {
  Csr g;
  bool joins;
  const int32_t* within;
  const int64_t* degree;
  int32_t* labels;
  int64_t* volume;
  void* scratch;
  LabelScore score;
  uint32_t key;
  bool marks;
  std::vector<Worker> workers;
  std::vector<uint16_t> masks, narrow;
  bool copied = false;  // all workers but the first have arrays of their own

  int32_t* labels_of(int t) { return copied && t ? workers[t].labels.data() : labels; }
  int64_t* volume_of(int t) { return copied && t ? workers[t].volume.data() : volume; }

  void catch_up(int thread, int64_t round) {
    for (int64_t& r = workers[thread].applied; copied && r < round; ++r) {
      for (const Worker& w : workers)
        apply(w.moves[r], labels_of(thread), volume_of(thread), false);
    }
  }

  // Has the active nodes of the runs from `lo` to `hi` choose.
  void choose(int64_t round, int64_t lo, int64_t hi, int thread) {
    catch_up(thread, round);
    Worker& w = workers[thread];
    w.nodes.resize(hi - lo + 4);  // `choose_all` prefetches for later ones
    int64_t count = 0;
    for (int64_t run = lo; run < hi; ++run)
      w.nodes[count] = run, count += masks[run] >> round & 1;
    for (int64_t k = 0; k < count; ++k)
      w.nodes[k] = node_of(g.first / kRounds + w.nodes[k], round, key);
    const auto with = [&](auto* sums, const auto* label_of) {
      Sweep<std::decay_t<decltype(*sums)>, std::decay_t<decltype(*label_of)>>{
          g,   degree, volume_of(thread),          joins, within, label_of, score,
          key, marks,  sums + thread * g.num_nodes}
          .choose_all(w, count, w.moves[round]);
    };
    const auto with_sums = [&](auto* sums) {
      narrow.empty() ? with(sums, labels_of(thread)) : with(sums, narrow.data());
    };
    g.weight ? with_sums(static_cast<int64_t*>(scratch))
             : with_sums(static_cast<int32_t*>(scratch));
  }

  // Makes a round's moves in the arrays that all threads share.
  void commit(int64_t round, int64_t moved) {
    const int64_t threads = workers.size();
    const bool shared =
        threads > kMostCopies && moved > 4096;  // else atomics cost more
    parallel_for<kBaseline>(threads, 1, shared ? threads : 1,
                            [&](int64_t t, int64_t, int) {
                              apply(workers[t].moves[round], labels, volume, shared);
                            });
    for (const Worker& w : workers) {
      for (size_t k = 0; k < w.moves[round].size() && !narrow.empty(); ++k) {
        const Move& m = w.moves[round][k];
        narrow[m.node] = m.to;
        if (m.to > UINT16_MAX) narrow.clear();
      }
    }
  }

  void copy_state(int64_t applied) {
    for (Worker& w : workers) w.applied = applied;
    for (size_t t = 1; t < workers.size(); ++t) {
      workers[t].labels.assign(labels, labels + g.num_nodes);
      workers[t].volume.assign(volume, volume + g.num_nodes);
    }
    copied = true, narrow.clear();
  }
};

}  // namespace

// `scratch` is `threads` zeroed rows of `num_nodes` sums, and is left zeroed.
// `nudged` and `unsure` may be null. Returns the number of moves.
API sweep(const Csr* g, const int32_t* within, const int64_t* degree, int32_t* labels,
          int64_t* volume, void* scratch, const uint8_t* active, uint8_t* nudged,
          uint8_t* unsure, const double* rates, double penalty, double margin,
          int64_t key, int64_t first_round, int64_t last_round, int64_t threads) {
  const int64_t runs = ceil_div(g->first + g->num_rows, kRounds) - g->first / kRounds;
  return guarded([&] {
    const auto is_first = [&](int32_t block) { return block == *within; };
    const bool alike = !within || std::all_of(within, within + g->num_nodes, is_first);
    Rounds s{*g,
             within != nullptr,
             alike ? nullptr : within,
             degree,
             labels,
             volume,
             scratch,
             {{penalty, margin}, rates},
             uint32_t(key),
             nudged != nullptr,
             std::vector<Worker>(threads),
             std::vector<uint16_t>(runs),
             {}};
    const int64_t work = find_active(*g, active, key, s.masks, threads) * g->row_cost();
    const int64_t grain = grain_for(runs, 2 * work / kRounds, threads);
    if (work * (last_round - first_round) > kRounds * g->num_nodes)
      s.narrow = narrow_copy(labels, g->num_nodes);
    const bool may_copy = threads > 1 && threads <= kMostCopies && grain < runs;
    int64_t total = 0;
    for (int64_t round = first_round; round < last_round; ++round) {
      parallel_for<kAvx2>(
          runs, grain, threads,
          [&](int64_t lo, int64_t hi, int thread) { s.choose(round, lo, hi, thread); });
      int64_t moved = 0;
      for (const Worker& w : s.workers) moved += w.moves[round].size();
      total += moved;
      if (s.copied) continue;
      s.commit(round, moved);
      if (may_copy && moved * (last_round - round - 1) > g->num_nodes / 32)
        s.copy_state(round + 1);
    }
    s.catch_up(0, last_round);
    for (const Worker& w : s.workers) {
      const uint8_t* __restrict flags = w.flags.data();
      for (size_t i = 0, n = w.flags.size(); i < n; ++i) nudged[i] |= flags[i] & 1;
      for (size_t i = 0, n = w.flags.size(); i < n; ++i) unsure[i] |= flags[i] >> 1;
    }
    return total;
  });
}
