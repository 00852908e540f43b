// Rounding weights to integers; see `Ops.fixed_point`.
#pragma once

#include "base.h"

struct Rounding {
  double largest;
  i64 room;

  // From its bits, a share times 2 to the power of `room`. Unlike a conversion, shifts
  // vectorise.
  SHARED i64 scaled(u64 bits) const {
    const i64 shift = 1023 + 62 - room - i64(bits >> 52);
    return (bits << 11 | 1ull << 63) >> 1 >> (shift < 63 ? shift : 63);
  }

  // Of 53 significant bits 16 stay, and a tie goes to the even side.
  SHARED i64 operator()(double weight) const {
    constexpr int dropped = 37;
    const double share = weight / largest;
    u64 bits;
    MEMCPY(&bits, &share, sizeof bits);
    bits += (1ull << (dropped - 1)) - 1 + (bits >> dropped & 1);
    return larger<i64>(scaled(bits >> dropped << dropped), 1);
  }

  // With all the digits that there is room for.
  SHARED i64 finely(double weight) const { return weight / largest * (1ll << room); }

  // Of a weight's top 16 bits, so that a sum of them fits.
  SHARED i64 square(i64 weight) const {
    const unsigned top = u64(weight) >> (room - 15);
    return u64(top) * top;
  }
};
