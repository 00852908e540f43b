// Rounding weights to integers; see `Ops.fixed_point`.
#pragma once

#include "base.h"

struct Rounding {
  double largest, scale;  // `scale` is 2 to the power of `room`
  i64 room;

  // Of 53 significant bits 16 stay, and a tie goes to the even side.
  SHARED i64 operator()(double weight) const {
    constexpr int dropped = 37;
    double share = weight / largest;
    u64 bits;
    MEMCPY(&bits, &share, sizeof bits);
    bits = (bits + (1ull << (dropped - 1)) - 1 + (bits >> dropped & 1)) >>
           dropped << dropped;
    MEMCPY(&share, &bits, sizeof bits);
    return larger<i64>(share * scale, 1);
  }

  // With all the digits that there is room for.
  SHARED i64 finely(double weight) const { return weight / largest * scale; }

  // Of a weight's top 16 bits, so that a sum of them fits.
  SHARED i64 square(i64 weight) const {
    return (weight >> (room - 15)) * (weight >> (room - 15));
  }
};
