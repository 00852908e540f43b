// When a node may move, and what a move is worth. Follows base.h.
#ifndef RAFTGP_MOVES_H
#define RAFTGP_MOVES_H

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

#endif
