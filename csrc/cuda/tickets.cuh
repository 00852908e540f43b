// Several steps in one launch. Blocks draw tickets, which give them their work, and
// wait until all tickets of earlier steps are done. Those are held by blocks that
// already run, so none can wait for ever, however few fit on the device at once.
#pragma once

#include "common.cuh"

// Zeroed before the launch; `TICKET_WORDS` in ops/launch.py sizes it.
struct Tickets {
  i64 drawn;
  i64 before[15], done, after[15];  // waiting blocks poll a cache line of its own

  __device__ i64 draw() {
    __shared__ i64 ticket;
    if (threadIdx.x == 0) ticket = add_to(&drawn, 1);
    __syncthreads();
    return ticket;
  }

  __device__ void wait_for(i64 count) {
    if (threadIdx.x == 0) {
      while (*static_cast<volatile i64*>(&done) < count) __nanosleep(64);
      __threadfence();
    }
    __syncthreads();
  }

  __device__ void hand_in() {
    __syncthreads();
    if (threadIdx.x == 0) __threadfence(), add_to(&done, 1);
  }
};
