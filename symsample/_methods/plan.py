"""What a method answers: a plan, or a refusal with its reason."""

from dataclasses import dataclass

from symsample._model.errors import SymsampleError
from symsample._model.steps import Guarantee, Step, step


@dataclass(frozen=True)
class Plan:
    """A sampler as code, with the steps that justify it."""

    method: str
    guarantee: Guarantee
    summary: str  # a sentence for the module's docstring
    blocks: tuple[str, ...]  # top-level code
    fill: str  # a statement that fills the flat array {out} from the generator {rng}
    steps: tuple[Step, ...]
    dtype: str = ""  # code for the type of {out}, if that is not float64
    remark: str = ""  # on what the code runs, if another backend than NumPy was asked for


@dataclass(frozen=True)
class Refusal:
    """Why a method does not apply, and what to raise if the user asked for it by name."""

    method: str
    reason: str
    error: type[SymsampleError]

    @property
    def step(self) -> Step:
        """The reason, for an explanation."""
        return step(f"Not {self.method}", self.reason[0].upper() + self.reason[1:])
