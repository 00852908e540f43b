"""The options that every entry point shares, checked once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import torch

from .checks import check_choice, check_int, check_real, check_seed
from .choices import BACKENDS, EFFORTS, METHODS, OBJECTIVES, VARIANTS
from .hashing import digest
from .labels import as_labels

# Options that the first release lacked. At their defaults they show in no repr or key.
LATER = {
    "effort": "medium",
    "initial": None,
    "feature_attr": None,
    "imbalance": None,
    "node_weight_attr": None,
    "objective": None,
    "min_block_size": None,
    "fixed": None,
    "relation_weight": None,
}


@dataclass
class Options:
    """See :func:`raftgp_partition`."""

    method: str = "refined"
    variant: str = "ncut"
    dims: Sequence[int] | None = None
    resolution: Any = 1.0  # a float, or "auto"
    num_blocks: int | None = None
    max_block_size: int | None = None
    weight_attr: str | None = "edge_weight"
    seed: int = 0
    device: torch.device | str | None = None
    backend: str = "auto"
    progress: bool | None = None
    effort: str = "medium"
    initial: Any = None
    feature_attr: Any = None
    imbalance: float | None = None
    node_weight_attr: Any = None
    objective: str | None = None
    min_block_size: int | None = None
    fixed: Any = None
    relation_weight: Any = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("variant", self.variant, VARIANTS)
        check_choice("backend", self.backend, BACKENDS)
        check_choice("effort", self.effort, EFFORTS)
        if not (isinstance(self.resolution, str) and self.by_evidence):
            self.resolution = check_real(
                "resolution", self.resolution, zero=self.is_potts
            )
        if self.imbalance is not None:
            self.imbalance = check_real("imbalance", self.imbalance, zero=True)
        if self.relation_weight is not None:
            self.relation_weight = _check_factors(self.relation_weight)
        if self.objective is not None:
            check_choice("objective", self.objective, OBJECTIVES)
        self._check_together()
        self.seed = check_seed(self.seed)
        if self.dims is not None:
            self.dims = check_dims(self.dims)
        if self.num_blocks is not None:
            self.num_blocks = check_int("num_blocks", self.num_blocks, 1)
        if self.max_block_size is not None:
            self.max_block_size = check_int("max_block_size", self.max_block_size, 1)
        if self.min_block_size is not None:
            self.min_block_size = check_int(
                "min_block_size", self.min_block_size, 1, self.max_block_size
            )
        if not (self.weight_attr is None or isinstance(self.weight_attr, str)):
            raise TypeError(
                "Expected 'weight_attr' to be a name or None (got "
                f"{self.weight_attr!r})"
            )

    @property
    def by_evidence(self) -> bool:
        return self.resolution == "auto"

    @property
    def is_potts(self) -> bool:
        return self.objective == "cpm"

    @property
    def selects_model(self) -> bool:
        return self.resolution == 1 and self.objective is None

    @property
    def is_limited(self) -> bool:
        return bool(self.num_blocks or self.max_block_size or self.min_block_size)

    def _check_together(self) -> None:
        if self.num_blocks is None:
            self.refuse("imbalance", why="no 'num_blocks'")
        if self.imbalance is not None:
            self.refuse("min_block_size", "objective", why="'imbalance'")
        elif self.is_potts and not (self.max_block_size or self.min_block_size):
            pass  # the weights are the nodes' sizes
        elif self.num_blocks or not self.is_limited:
            why = "neither 'imbalance' nor 'max_block_size' alone, or 'min_block_size'"
            self.refuse("node_weight_attr", why=why)
        if self.initial is None:
            self.refuse("fixed", why="no 'initial', which gives their ids")
        if self.method == "paper":
            self.refuse(
                "effort",
                "objective",
                "initial",
                "feature_attr",
                why="method='paper', which is the paper's steps alone",
            )
        if self.feature_attr is not None:
            self.refuse("initial", "dims", "objective", why="'feature_attr'")
        if self.by_evidence:
            why = "resolution='auto', which goes by the edges' evidence alone"
            self.refuse("num_blocks", "feature_attr", "fixed", "objective", why=why)
            if self.method == "paper":
                raise ValueError(f"Expected no method='paper' with {why}")

    @classmethod
    def parse(cls, options: dict[str, Any], refused: Iterable[str] = ()) -> "Options":
        known = [f.name for f in fields(cls) if f.name not in refused]
        for name in options:
            if name not in known:
                raise TypeError(
                    f"Expected options among {', '.join(known)} (got {name!r})"
                )
        return cls(**options)

    def is_set(self, name: str) -> bool:
        value, default = getattr(self, name), getattr(Options, name)
        return value is not None if default is None else value != default

    def refuse(self, *names: str, why: str) -> None:
        for name in filter(self.is_set, names):
            raise ValueError(f"Expected no '{name}' with {why}")

    def deciding(self) -> dict[str, Any]:
        """The options that can change a result, as plain values."""
        values = {
            name: value
            for name, value in vars(self).items()
            if name != "progress" and (name not in LATER or self.is_set(name))
        }
        if not isinstance(self.initial, str | None):
            values["initial"] = digest(as_labels("initial", self.initial))
        if isinstance(x := self.feature_attr, torch.Tensor):
            parts = (x.indices(), x.values()) if x.is_sparse else (x,)
            values["feature_attr"] = [(tuple(v.shape), digest(v)) for v in parts]
        if not isinstance(self.fixed, str | None):
            values["fixed"] = digest(torch.as_tensor(self.fixed))
        if isinstance(self.node_weight_attr, torch.Tensor):
            values["node_weight_attr"] = digest(self.node_weight_attr)
        return values | {"device": None if self.device is None else str(self.device)}

    def device_for(self, home: torch.device) -> torch.device:
        """Where to compute, for data that lives on `home`."""
        if self.device is None and self.backend == "auto" and home.type == "cpu":
            return home
        if self.device is not None:
            try:
                device = torch.device(self.device)
            except (RuntimeError, TypeError):
                raise ValueError(
                    f"Expected 'device' to name a torch device (got {self.device!r})"
                ) from None
        elif self.backend in ("cpu", "cuda") and home.type != self.backend:
            device = torch.device(self.backend)
        else:
            device = home if home.type in ("cpu", "cuda") else torch.device("cpu")
        if device.type not in ("cpu", "cuda"):
            raise ValueError(
                f"Expected 'device' to be a CPU or CUDA one (got '{device}'); leave "
                "it out, and data from any other is partitioned on the CPU"
            )
        return torch.device("cpu") if device.type == "cpu" else _existing_gpu(device)


def _existing_gpu(device: torch.device) -> torch.device:
    count = torch.cuda.device_count()
    if (device.index or 0) >= count:
        raise ValueError(
            f"Expected 'device' to exist (got '{device}', and torch sees {count} "
            "CUDA devices)"
        )
    if device.index is None:
        return torch.device("cuda", torch.cuda.current_device())
    return device


def _check_factors(factors: Any) -> dict[Any, float]:
    if not isinstance(factors, Mapping):
        raise TypeError(f"Expected 'relation_weight' to be a dict (got {factors!r})")
    return {k: check_real("relation_weight", v, zero=True) for k, v in factors.items()}


def check_dims(dims: Any) -> tuple[int, ...]:
    if isinstance(dims, str) or not isinstance(dims, Iterable):
        raise TypeError(f"Expected 'dims' to be a list of widths (got {dims!r})")
    widths = tuple(check_int("dims", width, 1, 2**16) for width in dims)
    if not widths:
        raise ValueError(f"Expected 'dims' to hold at least one width (got {dims!r})")
    return widths
