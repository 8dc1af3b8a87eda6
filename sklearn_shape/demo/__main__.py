"""Print the comparisons, and save a picture if matplotlib is installed."""

import argparse
from pathlib import Path

import numpy as np

from sklearn_shape.demo import _decisions, _surfaces
from sklearn_shape.demo._picture import save_picture

COMPARISONS = [*_surfaces.COMPARISONS, *_decisions.COMPARISONS]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m sklearn_shape.demo")
    parser.add_argument(
        "--picture",
        type=Path,
        default=Path("sklearn_shape_demo.png"),
        help="where to save the picture (default: %(default)s)",
    )
    picture = parser.parse_args(arguments).picture.resolve()

    print("Each method beside a plain one. In the first column, smaller is better.")
    rng = np.random.default_rng(0)
    for comparison in COMPARISONS:
        print(f"\n{comparison.title}", flush=True)
        trials = [comparison.trial(rng) for _ in range(comparison.n_trials)]
        print(f"  {comparison.measure}, mean of {comparison.n_trials} trials")
        for name in trials[0]:
            scores = np.mean([np.atleast_1d(trial[name]) for trial in trials], axis=0)
            print(f"  {''.join(f'{score:9.3f}' for score in scores)}  {name}")

    try:
        save_picture(picture)
    except (ImportError, OSError) as error:
        print(f"\nNo picture was saved. {error}")
    else:
        print(f"\nSaved a picture to {picture}")


if __name__ == "__main__":
    main()
