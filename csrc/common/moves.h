// When a node may move, and what a move is worth.
#pragma once

#include "base.h"

constexpr int kRounds = 16;  // each run of 16 nodes gives one to every sub-round

// How far a run is rotated against the sub-rounds.
SHARED unsigned turn_of(i64 run, unsigned key) { return mix(run ^ key) % kRounds; }

// The node that a run gives to a sub-round.
SHARED i64 node_of(i64 run, i64 round, unsigned key) {
  return run * kRounds + (round + turn_of(run, key)) % kRounds;
}

// What a node of degree `own` gains in a block of volume `other`, which does not
// count the node, and to which it has `weight`. See `Ops.sweep`.
struct Score {
  double penalty, margin;

  SHARED double operator()(i64 weight, double own, double other) const {
    const double local = margin == 0 ? 0 : margin / (own + other);
    return weight - own * other * (penalty + local);
  }
};

// From the weight inside blocks and the `total`, both with each edge counted twice.
template <class Volume>
SHARED double modularity_of(double inside, const Volume* volume, int blocks,
                            double total, double resolution) {
  double squares = 0;
  ROLLED for (int b = 0; b < blocks; ++b) {
    squares += (volume[b] / total) * (volume[b] / total);
  }
  return inside / total - resolution * squares;
}

// `Score` with coefficients for each label, unless `rates` is null.
struct LabelScore {
  Score plain;
  const double* rates;  // [labels, 4]

  SHARED double operator()(i64 weight, double own, double other, int label) const {
    if (!rates) return plain(weight, own, other);
    const double* rate = rates + 4 * i64(label);
    return weight * rate[0] - own * (other * rate[1] + rate[2]) + rate[3];
  }

  // Whether a node that scores `stay` has no reason to look at other labels.
  SHARED bool is_sure(double stay, i64 outside) const {
    return !rates && stay >= outside;
  }
};

constexpr float kNever = -1e37f;  // the value of what may not be chosen

struct Choice {
  int label;
  float value;
};

// Turns a float's bits into an integer of the same order, and back.
SHARED int ordered(int bits) { return bits ^ (bits >> 31 & 0x7fffffff); }

// A value and a hash of its label as one integer. The highest is found without a
// branch, and in whatever order the labels come.
SHARED i64 rank_of_bits(int bits, int label, unsigned key) {
  return i64(bits) * (1ll << 32) + (label ^ key) * kGolden;
}

SHARED i64 rank_of(float value, int label, unsigned key) {
  return rank_of_bits(ordered(bits_of(value)), label, key);
}

SHARED i64 no_rank() { return rank_of(kNever, 0, 0); }

SHARED Choice choice_of(i64 rank, unsigned key) {
  constexpr unsigned kInverse = 0x144cbc89u;  // of kGolden
  return {int(unsigned(rank) * kInverse ^ key), float_of(ordered(rank >> 32))};
}
