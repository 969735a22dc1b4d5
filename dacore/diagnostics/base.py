"""What every diagnostic declares. The specification, the driver and the output all ask here."""

import math
from typing import TYPE_CHECKING, Any, ClassVar

from dacore.diagnostics.batch_means import BatchMeans
from dacore.diagnostics.watcher import Cycles, Watcher
from dacore.errors import SpecError
from dacore.kernels.arrays import Array
from dacore.methods.ensemble.filter import Filter
from dacore.output.fields import FIELDS, Chunk, Field, dims_of
from dacore.spec.registry import is_built_in

if TYPE_CHECKING:
    from dacore.experiment.setup import Setup
    from dacore.experiment.spec import Spec

DIAGNOSTICS: dict[str, type["Diagnostic"]] = {}  # those that `diagnostics` may name
IMPLIED: list[type["Diagnostic"]] = []  # those that another key asks for


class Diagnostic(Watcher):
    """A subclass gives a `name`, and `measure`: one number for each cycle, or NaN.

    The output then has that series, and the summary its mean and standard error. For anything
    else, override `add` or `summary`, and declare further arrays in `fields`.
    """

    name: ClassVar[str]
    fields: ClassVar[dict[str, Field]] = {}
    keys: ClassVar[tuple[str, ...]] = ()  # of the specification, which mean nothing without it
    needs_truth: ClassVar[bool] = False
    needs_ensemble: ClassVar[bool] = False
    needs_equal_weights: ClassVar[bool] = False
    reads_members: ClassVar[bool] = False  # `cycles.record.members`, which are not kept otherwise
    reads_trajectory: ClassVar[bool] = False  # `cycles.record.trajectory` and `cycles.truth_path`
    reads_gain: ClassVar[bool] = False  # through `diagnostics.gain`, or `cycles.record.influence`

    def __init_subclass__(cls, *, is_optional: bool = True) -> None:
        if "name" not in vars(cls):
            return
        if is_optional:
            DIAGNOSTICS[cls.name] = cls
        elif "is_implied_by" in vars(cls):
            IMPLIED.append(cls)
        about = (cls.__doc__ or cls.name).splitlines()[0]
        for name, field in ({cls.name: Field("scores", ("time",), about)} | cls.fields).items():
            FIELDS.setdefault(name, field)

    def __init__(self, spec: "Spec", columns: int = 1) -> None:
        self.spec, self.burn_in = spec, spec.burn_in or 0
        self.batches = BatchMeans(spec.length - self.burn_in, columns)

    @classmethod
    def is_implied_by(cls, spec: "Setup") -> bool:
        """For one that is not optional."""
        return False

    @classmethod
    def check(cls, spec: "Spec") -> None:
        """Refuse a specification on which it cannot be computed, and fill in its `keys`."""
        name, method = cls.name, spec.method
        if (cls.needs_ensemble or cls.reads_members) and not method.ensemble_size:
            problem = f"{name} needs an ensemble, and {method.name} has none"
            raise SpecError("diagnostics", f"{problem}; ask for it in the cases that have one")
        if cls.needs_equal_weights and method.carries_weights:
            problem = f"{name} needs members of equal weight, which {method.name}'s are not"
            raise SpecError("diagnostics", f"{problem}; use crps, or remove it")
        if cls.needs_truth and not spec.has_truth:
            raise SpecError("diagnostics", f"{name} needs a truth; give one, or remove it")

    @classmethod
    def wants_members(cls, spec: "Spec") -> bool:
        """Whether it does for this run. A built-in filter tells its gain without them."""
        tells_gain = isinstance(spec.method, Filter) and is_built_in(type(spec.method))
        return cls.reads_members or (cls.reads_gain and not tells_gain)

    @classmethod
    def lag(cls, spec: "Spec") -> int:
        """By how many cycles the rows that `add` returns are behind, in a field that `is_late`."""
        return 0

    @classmethod
    def forecasts(cls, spec: "Spec") -> int:
        """How often it takes one state over one interval, in the whole run."""
        return 0

    @classmethod
    def held_numbers(cls, spec: "Spec") -> int:
        """About how many its state has."""
        return 0

    @classmethod
    def block_numbers(cls, spec: "Spec") -> int:
        """About how many it needs for each cycle of a block."""
        return 0

    @classmethod
    def output_numbers(cls, spec: "Spec") -> int:
        """How many it adds to the output's `extras` for each cycle."""
        sizes = {"observable": spec.observable.size, "member": spec.method.ensemble_size}
        each = (dims_of(name, spec.quantities is not None) for name in cls.fields)
        by_cycle = (dims[1:] for dims in each if dims[0] == "time")
        return sum(math.prod(sizes.get(dim, spec.layout.size) for dim in dims) for dims in by_cycle)

    @classmethod
    def final_numbers(cls, spec: "Spec") -> int:
        """How many `finish` adds to the output."""
        return spec.observable.size * sum(field.dims == ("state",) for field in cls.fields.values())

    def measure(self, cycles: Cycles) -> Array:
        """A number for each cycle, or a row of `columns` numbers."""
        raise NotImplementedError

    def state(self) -> dict[str, Array]:
        return self.batches.state(self.name)

    def add(self, cycles: Cycles) -> Chunk:
        values = self.measure(cycles)
        self.batches.add(cycles.done - self.burn_in, values.reshape(len(values), -1))
        return {self.name: values} if values.ndim == 1 else {}

    def summary(self) -> dict[str, Any]:
        mean, error = self.batches.means()[0], self.batches.standard_errors()[0]
        return {self.name: mean, f"{self.name}_se": error}
