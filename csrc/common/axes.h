// A call of `Ops.moments`. Ranges are summed in pieces from their own start, so a graph
// gets the same bits alone and in a batch.
#pragma once

#include "base.h"

constexpr i64 kMomentRows = 256;  // `PIECE` in _base/ranges.py

// Every field has eight bytes.
struct Moments {
  const float* x;
  i64 width;
  const i64* ptr;
  i64 ranges;
  float* pieces;  // [rows / kMomentRows + ranges, width, width]; a few stay empty
  double* out;    // [ranges, width, width]

  SHARED i64 first_piece(i64 range) const { return ptr[range] / kMomentRows + range; }

  SHARED void rows_of(i64 piece, i64& begin, i64& end) const {
    i64 range = 0;
    for (i64 past = ranges; past - range > 1;) {
      const i64 middle = (range + past) / 2;
      first_piece(middle) <= piece ? range = middle : past = middle;
    }
    begin = ptr[range] + (piece - first_piece(range)) * kMomentRows;
    end = smaller(ptr[range + 1], begin + kMomentRows);
  }

  SHARED void add_pieces(i64 at) const {
    const i64 size = width * width, range = at / size, end = first_piece(range + 1);
    double sum = 0;
    for (i64 p = first_piece(range); p < end; ++p) sum += pieces[p * size + at % size];
    out[at] = sum;
  }
};
