"""Long or large work in pieces: for the cache, for memory, or for Ctrl-C."""

#: Numbers in a piece that should stay in the processor's cache (half a megabyte).
CACHE_ENTRIES = 1 << 16
#: Numbers in a piece whose temporary arrays should stay small (16 megabytes each).
MEMORY_ENTRIES = 1 << 21
# Python answers Ctrl-C only between compiled calls. A step takes about a nanosecond.
_INTERRUPT_STEPS = 50_000_000


def pieces(n_items: int, cost_each: int, limit: int = _INTERRUPT_STEPS) -> list[slice]:
    """Split `n_items` into slices that each cost at most `limit`, or hold one item.

    By default the cost is in steps of a compiled loop, and a slice takes a small part
    of a second.
    """
    size = max(1, limit // max(1, cost_each))
    if n_items <= size:  # as in every step of a policy, where microseconds count
        return [slice(0, n_items)]
    return [slice(i, min(i + size, n_items)) for i in range(0, n_items, size)]
