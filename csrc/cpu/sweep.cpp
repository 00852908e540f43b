// One sweep of node moves, in synchronous sub-rounds.
#include "common.h"

namespace {

struct Move {
  int32_t node, label;
};

struct alignas(64) Worker {
  std::vector<Move> moves;
  std::vector<int32_t> nodes, near, from, seen;
  // Two bits a node, `nudged` and `unsure`: shared flags would bounce between cores.
  std::vector<uint64_t> flags;
  int stayed = 0;  // above 0 while most recent nodes were sure of their label

  void flag(int32_t i, uint64_t bits) { flags[i >> 5] |= bits << 2 * (i & 31); }
};

struct Sweep {
  Csr g;
  const int64_t* degree;
  const int32_t* within;
  int32_t* labels;
  int64_t* volume;
  Score score;
  uint32_t key;

  // The label node i is best off in. `T` holds a sum of weights, and `label_of`
  // is `labels` or a narrower copy.
  template <class T, class L>
  int32_t choose(int32_t i, Worker& w, T* sums, const L* label_of) const {
    constexpr bool weighted = sizeof(T) == 8;
    const int32_t own = label_of[i];
    if (within && volume[own] != degree[i]) return own;
    const int64_t begin = g.rowptr[i - g.first];
    const int size = g.rowptr[i - g.first + 1] - begin;
    if (size == 0) return own;
    if (size >= int(w.near.size())) {
      w.near.resize(size + 1), w.from.resize(size + 1), w.seen.resize(size + 1);
    }
    const int32_t* col = g.col + begin;
    const auto weight = [&](int k) -> T { return weighted ? g.weight[begin + k] : 1; };

    // While most nodes turn out to stay, finding that out first is the quicker way.
    if (!within && !weighted && w.stayed > 0) {
      int inside = 0;
#pragma GCC unroll 4
      for (int64_t k = 0; k < size; ++k) inside += label_of[col[k]] == own;
      if (score(inside, degree[i], volume[own] - degree[i]) >= size - inside) {
        w.stayed = std::min(w.stayed + 1, 64);
        return own;
      }
    }

    // Lists the neighbours in other labels, without a branch between the misses.
    int32_t *near = w.near.data(), *from = w.from.data(), others = 0;
    T all = 0, outside = 0;
    const auto list = [&](const auto& wanted) {
      for (int k = 0; k < size; ++k) {
        const int32_t label = label_of[col[k]];
        const bool other = wanted(col[k], label);
        near[others] = label, from[others] = k, others += other;
        all += weight(k), outside += weight(k) & -T(other);
      }
    };
    if (within) {
      list(
          [fence = within[i], this](int32_t j, int32_t) { return within[j] == fence; });
    } else {
      list([own](int32_t, int32_t label) { return label != own; });
    }
    double best = score(within ? 0 : all - outside, degree[i], volume[own] - degree[i]);
    w.stayed = std::max(w.stayed + (best >= outside ? 1 : -2), -64);
    if (best >= outside) return own;  // no other label could score more

    Tally<T> tally{sums, w.seen.data()};
    for (int k = 0; k < others; ++k)
      prefetch(sums + near[k]), prefetch(volume + near[k]);
    for (int k = 0; k < others; ++k) tally.add(near[k], weight(from[k]));
    int32_t choice = own;
    tally.drain([&](int32_t label, T sum) {
      if (sum < best) return;
      const double value = score(sum, degree[i], volume[label]);
      if (value > best ||
          (value == best && choice != own && mix(label ^ key) < mix(choice ^ key))) {
        best = value, choice = label;
      }
    });
    if (best < 0 && volume[i] == 0) choice = i;  // better off alone
    if (within) return choice;
    w.flag(i, 2 | (choice != own));
    for (int k = 0; choice != own && k < size; ++k) {
      const int32_t label = label_of[col[k]];
      w.flag(col[k], (label != choice) + 2 * (label == own));
    }
    return choice;
  }

  template <class T, class L>
  void choose_all(Worker& w, int64_t count, T* sums, const L* label_of) const {
    const int32_t* ahead = w.nodes.data();
    if (count > 0 && !within) w.flags.resize(ceil_div(g.num_nodes, 32));
    for_rows(g, w.nodes.data(), count, [&](int32_t i) {
      prefetch(degree + (++ahead)[3]), prefetch(label_of + ahead[3]);
      const int32_t label = choose(i, w, sums, label_of);
      if (label != label_of[i]) w.moves.push_back({i, label});
    });
  }

  void apply(const Worker& w, bool shared) const {
    for (const Move& m : w.moves) {
      int64_t *from = volume + labels[m.node], *to = volume + m.label;
      if (shared) {
        atomic_add(from, -degree[m.node]), atomic_add(to, degree[m.node]);
      } else {
        *from -= degree[m.node], *to += degree[m.node];
      }
      labels[m.node] = m.label;
    }
  }
};

}  // namespace

// `scratch` is `threads` zeroed rows of `num_nodes` sums, and is left zeroed.
// Returns the number of moves.
API sweep(const Csr* g, const int32_t* within, const int64_t* degree, int32_t* labels,
          int64_t* volume, void* scratch, const uint8_t* active, uint8_t* nudged,
          uint8_t* unsure, double penalty, double margin, int64_t key,
          int64_t first_round, int64_t last_round, int64_t threads) {
  const Sweep s{*g, degree, within, labels, volume, {penalty, margin}, uint32_t(key)};
  const int64_t end = g->first + g->num_rows, base = g->first / kRounds;
  const int64_t runs = ceil_div(end, kRounds) - base;
  return guarded([&] {
    // Bit r of a run's mask says that its node of sub-round r is active.
    std::vector<uint16_t> masks(runs);
    std::atomic<int64_t> num_active{0};
    parallel_for<kAvx2>(runs, 4096, threads, [&](int64_t lo, int64_t hi, int) {
      int64_t count = 0;
      for (int64_t run = lo; run < hi; ++run) {
        const int64_t at = (base + run) * kRounds;
        uint32_t mask = 0;
        if (at >= g->first && at + kRounds <= end) {
          for (int k = 0; k < kRounds; ++k) mask |= uint32_t(active[at + k]) << k;
        } else {
          for (int64_t i = std::max(at, g->first); i < std::min(at + kRounds, end);
               ++i) {
            mask |= uint32_t(active[i]) << (i - at);
          }
        }
        if (mask == 0) continue;
        masks[run] = (mask | mask << kRounds) >> turn_of(base + run, key);
        count += __builtin_popcount(mask);
      }
      num_active += count;
    });

    const int64_t work = num_active * g->row_cost();
    const int64_t grain = grain_for(runs, 2 * work / kRounds, threads);
    std::vector<uint16_t> narrow;
    if (work * (last_round - first_round) > kRounds * g->num_nodes) {
      narrow = narrow_copy(labels, g->num_nodes);
    }
    std::vector<Worker> workers(threads);
    int64_t total = 0;
    for (int64_t round = first_round; round < last_round; ++round) {
      parallel_for<kAvx2>(
          runs, grain, threads, [&, s](int64_t lo, int64_t hi, int thread) {
            Worker& w = workers[thread];
            w.nodes.resize(grain + 4);  // `choose_all` reads ahead
            int64_t count = 0;
            for (int64_t run = lo; run < hi; ++run) {
              w.nodes[count] = run, count += masks[run] >> round & 1;
            }
            for (int64_t k = 0; k < count; ++k) {
              w.nodes[k] = node_of(base + w.nodes[k], round, key);
            }
            const int64_t row = thread * g->num_nodes;
            const auto choose = [&](auto* sums) {
              narrow.empty() ? s.choose_all(w, count, sums + row, labels)
                             : s.choose_all(w, count, sums + row, narrow.data());
            };
            s.g.weight ? choose(static_cast<int64_t*>(scratch))
                       : choose(static_cast<int32_t*>(scratch));
          });
      int64_t moved = 0;
      for (const Worker& w : workers) moved += w.moves.size();
      const bool shared = threads > 4 && moved > 4096;  // else atomics cost more
      parallel_for<kAvx2>(
          threads, 1, shared ? threads : 1,
          [&](int64_t t, int64_t, int) { s.apply(workers[t], shared); });
      for (Worker& w : workers) {
        for (size_t k = 0; k < w.moves.size() && !narrow.empty(); ++k) {
          narrow[w.moves[k].node] = w.moves[k].label;
          if (w.moves[k].label > UINT16_MAX) narrow.clear();
        }
        w.moves.clear();
      }
      total += moved;
    }
    for (const Worker& w : workers) {
      for (size_t word = 0; word < w.flags.size(); ++word) {
        for (uint64_t bits = w.flags[word]; bits; bits &= bits - 1) {
          const int bit = __builtin_ctzll(bits);
          (bit % 2 ? unsure : nudged)[32 * word + bit / 2] = 1;
        }
      }
    }
    return total;
  });
}
