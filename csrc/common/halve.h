// One try at cutting a small set of nodes in two: a side grows greedily from one node,
// and Fiduccia-Mattheyses passes improve it. ops/reference/halve.py is the readable
// version.
#pragma once

#include "moves.h"

constexpr int kHalvingPasses = 6;

// A call of `Ops.halve`. Every field has eight bytes. The arrays from `gain` to `side`
// have a row of `num_nodes` for each try, in the order of `perm`.
struct Halving {
  const i64* rowptr;
  const int* col;
  const i64 *weight, *size;
  const int *perm, *place;  // inverses of each other
  const i64* sets;          // [num_sets, 5], as `Set`
  i64 num_nodes, num_sets, tries, key;
  i64* gain;
  int* trail;
  signed char* side;
  i64* scores;  // [num_sets, tries, 2]: the excess over the limits, and the cut
};

template <class Team>
struct Halver {
  struct Set {
    i64 start, n, aim, limit[2];
  };
  static constexpr int kLocked = 2, kTouched = 4;  // beside the side, which is bit 0

  const Halving& h;
  Set set;
  i64* gain;
  int* trail;
  signed char* state;
  unsigned key;
  i64 left = 0, total = 0, cut = 0;

  SHARED i64 size_of(int i) const { return h.size[h.perm[set.start + i]]; }
  SHARED i64 excess() const {
    const i64 a = left - set.limit[0], b = total - left - set.limit[1];
    return (a > 0 ? a : 0) + (b > 0 ? b : 0);
  }

  // Calls visit(j, weight) for every `step`-th entry of node i, if it is in the set.
  template <class F>
  SHARED void neighbours(int i, int first, int step, F visit) const {
    const int node = h.perm[set.start + i];
    ROLLED for (i64 e = h.rowptr[node] + first; e < h.rowptr[node + 1]; e += step) {
      const i64 j = h.place[h.col[e]] - set.start;
      if (u64(j) < u64(set.n)) visit(j, h.weight ? h.weight[e] : 1);
    }
  }

  SHARED void flip(int i) {
    const int was = state[i] & 1;
    cut -= gain[i], left += was ? size_of(i) : -size_of(i);
    Team::sync();
    neighbours(i, Team::rank(), Team::size, [&](int j, i64 weight) {
      gain[j] += (state[j] & 1) == was ? 2 * weight : -2 * weight, state[j] |= kTouched;
    });
    if (Team::rank() == 0) gain[i] = -gain[i], state[i] = (state[i] ^ 1) | kLocked;
    Team::sync();
  }

  // The unlocked node of most gain among those that `may` move, or -1.
  template <class F>
  SHARED int pick(F may) const {
    i64 best = no_rank();
    ROLLED for (int i = Team::rank(); i < set.n; i += Team::size) {
      const i64 rank = rank_of(gain[i], i, key);
      if (rank > best && !(state[i] & kLocked) && may(i)) best = rank;
    }
    best = Team::max(best);
    return best == no_rank() ? -1 : choice_of(best, key).label;
  }

  // All nodes begin on side 1. If `near`, side 0 keeps in one piece while it can.
  SHARED void grow(bool near) {
    ROLLED for (int i = Team::rank(); i < set.n; i += Team::size) {
      i64 sum = 0;
      neighbours(i, 0, 1, [&](int, i64 weight) { sum += weight; });
      gain[i] = -sum, state[i] = 1, total += size_of(i);
    }
    total = Team::sum(total);
    Team::sync();
    ROLLED for (int i = u64(mix(key)) * set.n >> 32; i >= 0 && left < set.aim;) {
      flip(i);
      i = near ? pick([&](int j) { return state[j] & kTouched; }) : -1;
      if (i < 0) i = pick([](int) { return true; });
    }
  }

  // Moves on past losses for a while, then goes back to the best state it saw.
  SHARED bool pass() {
    Team::sync();
    ROLLED for (int i = Team::rank(); i < set.n; i += Team::size) state[i] &= 1;
    Team::sync();
    i64 least_excess = excess(), least_cut = cut;
    int made = 0, kept = 0;
    while (made - kept < 8 + set.n / 8) {
      const int heavy = left < set.aim;  // the side that may always give
      const i64 room = heavy ? set.limit[1] - (total - left) : set.limit[0] - left;
      const int i =
          pick([&](int j) { return (state[j] & 1) == heavy || size_of(j) <= room; });
      if (i < 0) break;
      trail[made++] = i;
      flip(i);
      if (excess() < least_excess || (excess() == least_excess && cut < least_cut))
        least_excess = excess(), least_cut = cut, kept = made;
    }
    while (made > kept) flip(trail[--made]);
    return kept > 0;
  }

  SHARED static void run(const Halving& h, i64 job) {
    const Set set = reinterpret_cast<const Set*>(h.sets)[job / h.tries];
    const i64 number = job % h.tries, at = number * h.num_nodes + set.start;
    Halver s{h, set, h.gain + at, h.trail + at, h.side + at, mix(h.key + number)};
    s.grow(number % 2 == 0);
    ROLLED for (int k = 0; k < kHalvingPasses && s.pass();)++ k;
    ROLLED for (int i = Team::rank(); i < set.n; i += Team::size) s.state[i] &= 1;
    h.scores[2 * job] = s.excess(), h.scores[2 * job + 1] = s.cut;
  }
};
