"""The one bit operation that numba lacks."""

from typing import Any

from numba import types
from numba.extending import intrinsic, overload


def highest_bit(word: int) -> int:
    """Return the position of the highest set bit of a 64-bit `word` other than 0."""
    return (int(word) % (1 << 64)).bit_length() - 1


@overload(highest_bit)
def _compiled_highest_bit(word: Any) -> Any:
    def implementation(word: Any) -> Any:
        return 63 - _leading_zeros(word)

    return implementation


@intrinsic
def _leading_zeros(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate
