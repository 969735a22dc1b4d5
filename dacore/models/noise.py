"""Model noise whose size may be a formula of the state, the parameters, the inputs and the time."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Field, Tag

from dacore.kernels.arrays import Array
from dacore.spec.base import LIST, MAPPING, NUMBER, TEXT, text_or_number
from dacore.spec.covariance import Covariance, as_document
from dacore.spec.layout import Blocks


def _shape(given: Any) -> str:
    tags: dict[type, Tag] = {dict: MAPPING, list: LIST, str: TEXT}
    return tags.get(type(given), NUMBER).tag


_Size = Annotated[
    Annotated[float, NUMBER] | Annotated[str, TEXT], text_or_number("a number or a formula")
]
_Sizes = Annotated[
    Annotated[float, NUMBER]
    | Annotated[str, TEXT]
    | Annotated[list[float], LIST]
    | Annotated[dict[str, _Size], MAPPING],
    Discriminator(_shape),
]


class Noise(Covariance):
    """Give one of std, variance, matrix and circulant. A variable that is not named has none."""

    std: _Sizes | None = Field(  # type: ignore[assignment]
        None, description="Standard deviation: a number or a formula, or one for each variable."
    )

    def formulas(self, variables: Sequence[str]) -> dict[str, str]:
        given = self.std if isinstance(self.std, dict) else dict.fromkeys(variables, self.std)
        return {name: text for name, text in given.items() if isinstance(text, str)}

    def _in_numbers(self, blocks: Blocks) -> Covariance:
        """With 1 for each formula, whose value then multiplies the noise."""

        def number(size: Any) -> Any:
            if isinstance(size, dict):
                return {name: 0.0 for name, _ in blocks} | {k: number(v) for k, v in size.items()}
            return 1.0 if isinstance(size, str) else size

        sizes = {"std": number(self.std), "variance": number(self.variance)}
        return Covariance.model_construct(**vars(self) | sizes)

    def check(self, blocks: Blocks, variables: Sequence[str], *, definite: bool = True) -> None:
        plain = self._in_numbers(blocks)
        plain.check(blocks, variables, definite=definite)
        self.matrix = plain.matrix

    def deviations(self, blocks: Blocks) -> Array:
        return self._in_numbers(blocks).deviations(blocks)


ModelNoise = Annotated[Noise | None, BeforeValidator(as_document)]
