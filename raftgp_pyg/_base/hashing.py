"""Randomness as a function of a key, the same on every backend and rank."""

import hashlib
from functools import lru_cache
from typing import TypeVar

import torch
from torch import Tensor

GOLDEN = 0x9E3779B9  # the step between consecutive keys

Integers = TypeVar("Integers", int, Tensor)


def mix(h: Integers) -> Integers:
    """A bijection on 32 bits (MurmurHash3's finaliser), on ints or int64 tensors."""
    h = (h ^ (h >> 16)) * 0x85EBCA6B & 0xFFFFFFFF
    h = (h ^ (h >> 13)) * 0xC2B2AE35 & 0xFFFFFFFF
    return h ^ (h >> 16)


def derive_key(seed: int, stream: int) -> int:
    """A 32-bit key for one use of a 64-bit seed."""
    high = mix((seed >> 32 & 0xFFFFFFFF) ^ mix(stream + 1 & 0xFFFFFFFF))
    return mix(seed & 0xFFFFFFFF ^ high)


@lru_cache
def normal_quantiles(device: torch.device) -> Tensor:
    """4,096 equally likely values of N(0, 1): a lookup is exact on every backend."""
    steps = torch.arange(4096, dtype=torch.float64, device="cpu")
    return torch.special.ndtri((steps + 0.5) / 4096).float().to(device)


def gaussian_rows(nodes: Tensor, columns: range, key: int) -> Tensor:
    column = torch.arange(columns.start, columns.stop, device=nodes.device)
    bits = mix(mix(nodes.long() ^ key)[:, None] + column * GOLDEN & 0xFFFFFFFF)
    return normal_quantiles(nodes.device).take(bits >> 20)


def digest(tensor: Tensor) -> str:
    """Stands for a tensor's content in a key."""
    return hashlib.sha256(tensor.cpu().contiguous().numpy().data).hexdigest()[:32]
